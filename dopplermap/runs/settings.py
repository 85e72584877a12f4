"""Settings in TOML files: one key for each flag, with paths that count from the file's folder."""

import argparse
import glob
import os
import shlex
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from .. import __version__
from ..exceptions import DopplermapError
from .flags import build_parser, count_or_auto

NAME = "settings.toml"
_PATHS = ("FILE", "DIR")  # the metavars of flags that name files
_OF_ONE_CALL = ("help", "settings", "out", "overwrite", "resume", "quiet", "verbose", "jobs", "scheduler")
_TRUTHS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_MOST_BYTES = 16 * 1024**2  # room for the paths of 100,000 files


def flags_of(command: str) -> dict[str, argparse.Action]:
    """A command's flags, by their names in a file."""
    return {action.dest: action for action in build_parser().commands[command]._actions if action.option_strings}


def _anchored(text: str, folder: Path | None) -> str:
    """A path or pattern as seen from ``folder``, if there is one."""
    if folder is None:
        return text
    text = os.path.expanduser(text)
    is_pattern = glob.has_magic(text) and not (folder / text).exists()
    return os.path.join(glob.escape(str(folder)) if is_pattern else folder, text)


def _flattened(action: argparse.Action, value: object, folder: Path | None) -> list[object]:
    """One value or many as a flat list. Text for a flag that takes several is split as a shell would."""
    if isinstance(value, list):
        return [item for group in value for item in (group if isinstance(group, list) else [group])]
    if action.nargs is None or not isinstance(value, str):
        return [value]
    is_one_path = action.metavar in _PATHS and (" " not in value or glob.glob(_anchored(value, folder)))
    return [value] if is_one_path else [*shlex.split(value.replace("\\", "\\\\"))]


def _values(action: argparse.Action, value: object, folder: Path | None) -> list[str]:
    """A setting as the words that follow its flag."""
    items = _flattened(action, value, folder)
    if any(isinstance(item, bool | dict | list) or str(item).startswith("--") for item in items):
        raise ValueError(f"it cannot be {value!r}")
    texts = [str(item) for item in items]
    if action.type in (int, count_or_auto):  # pandas writes 500.0 in a column with an empty cell
        return [text.removesuffix(".0") for text in texts]
    if action.choices:
        return [text.lower() for text in texts]
    if action.metavar in _PATHS:
        return [_anchored(text, folder) for text in texts]
    return texts


def words_of(action: argparse.Action, value: object, folder: Path | None) -> Iterator[str]:
    """The words of a command line that give a flag this value."""
    flag = action.option_strings[0]
    if action.nargs == 0:
        if (truth := _TRUTHS.get(str(value).lower())) is None:
            raise ValueError(f"it must be true or false, not {value!r}")
        if truth or isinstance(action, argparse.BooleanOptionalAction):
            yield action.option_strings[not truth]
        return
    values = _values(action, value, folder)
    size = max(len(values), 1) if action.nargs == "+" else int(action.nargs or 1)
    if len(values) % size or (action.nargs is None and len(values) != 1):
        raise ValueError(f"it takes {size} {'values' if size > 1 else 'value'}, not {value!r}")
    if action.nargs is None and folder:
        yield f"{flag}={values[0]}"
        return
    for start in range(0, len(values), size):
        yield from [flag, *values[start : start + size]]


def as_words(command: str, settings: Mapping[str, object], source: Path) -> dict[str, list[str]]:
    """The words of a command line for each of the ``settings`` in the file ``source``."""
    flags = flags_of(command)
    words = {}
    for name, value in settings.items():
        if name not in flags or name in ("help", "settings"):
            raise DopplermapError(f"{source}: {name!r} is no setting. See 'dopplermap {command} --help' for the names.")
        try:
            words[name] = list(words_of(flags[name], value, source.absolute().parent))
        except ValueError as error:
            raise DopplermapError(f"{source}: {name} is not understood: {error}.") from error
    return words


def _ungrouped(tree: Mapping[str, object]) -> dict[str, object]:
    """The settings of a TOML tree, whose tables only group the keys."""
    settings = {}
    for title, entry in tree.items():
        group = entry if isinstance(entry, dict) else {title: entry}
        for key, value in group.items():
            name = key.replace("-", "_").lower()
            if name in settings:
                raise DopplermapError("a setting is given twice. Remove one.")
            settings[name] = value
    return settings


def read(command: str, path: str | Path) -> dict[str, list[str]]:
    """`as_words` for a TOML file."""
    from ..io import files
    from ..io.readers.text import decode

    path = files.existing(path)
    with files.reading(path):
        if path.stat().st_size > _MOST_BYTES:
            raise DopplermapError("it is over the limit of 16 MiB for settings.")
        text = decode(path.read_bytes(), path).replace("\r\n", "\n").replace("\r", "\n")
        try:
            settings = _ungrouped(tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            cure = "Write lines such as period = '5 h', with straight quotes round text and paths."
            raise DopplermapError(f"it is not valid TOML: {error}. {cure}") from error
    return as_words(command, settings, path)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. A flag on it replaces the same setting in its ``--settings`` file."""
    parser = build_parser()
    words = [part for word in argv for part in _split_settings(word)]
    if "--settings" in words[1:-1] and words[0] in parser.commands and words[0] != "batch":
        command = words[0]
        flags = flags_of(command)
        typed = {word.partition("=")[0] for word in words}
        for name, stored in read(command, words[words.index("--settings") + 1]).items():
            if typed.isdisjoint(flags[name].option_strings):
                words += stored
    return parser.parse_args(words)


def _split_settings(word: str) -> list[str]:
    return word.split("=", 1) if word.startswith("--settings=") else [word]


def as_toml(args: argparse.Namespace, file: str = NAME) -> str:
    """The settings that repeat a run, for a file in its output folder."""
    import tomli_w

    folder = os.path.realpath(os.path.expanduser(args.out))

    def relative(path: str) -> str:
        parent, name = os.path.split(os.path.expanduser(path))
        whole = os.path.join(os.path.realpath(parent), name)
        return os.path.relpath(whole, folder) if Path(whole).anchor == Path(folder).anchor else whole

    settings = {}
    for name, action in flags_of(args.command).items():
        if name not in _OF_ONE_CALL and (value := getattr(args, name)) not in (None, []):
            if action.metavar in _PATHS:
                value = list(map(relative, value)) if isinstance(value, list) else relative(value)
            settings[name] = value
    again = f"dopplermap {args.command} {getattr(args, 'study', '')}".strip()
    return f"# By dopplermap {__version__}. To repeat: {again} --settings {file} --out DIR\n{tomli_w.dumps(settings)}"


def write(args: argparse.Namespace, folder: Path) -> None:
    """Write `as_toml` in ``folder``, which is or will become the output folder."""
    (folder / NAME).write_text(as_toml(args), encoding="utf-8", errors="replace")
