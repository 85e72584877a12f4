"""Settings in TOML files: one key for each flag, with paths that count from the file's folder."""

import argparse
import glob
import os
import re
import shlex
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..exceptions import DopplermapError
from .flags import build_parser, count_or_auto

NAME = "settings.toml"
_PATHS = ("FILE", "DIR")  # the metavars of flags that name files
_OF_ONE_CALL = ("help", "settings", "out", "overwrite", "resume", "quiet", "verbose", "jobs", "scheduler")
_TRUTHS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_MOST_BYTES = 16 * 1024**2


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


def _values(action: argparse.Action, value: Any, folder: Path | None) -> list[str]:
    """One value or many as a flat list of text. Text for a flag that takes several is split as a shell would."""
    if isinstance(value, list):
        nested = (item if isinstance(item, list) else [item] for item in value)
        values = [each for item in nested for each in item]
    elif action.nargs is None or not isinstance(value, str):
        values = [value]
    else:
        is_one_path = action.metavar in _PATHS and (" " not in value or glob.glob(_anchored(value, folder)))
        values = [value] if is_one_path else shlex.split(value.replace("\\", "\\\\"))
    if any(isinstance(each, bool | dict | list) or str(each).startswith("--") for each in values):
        raise ValueError(f"it cannot be {value!r}")
    if action.type in (int, count_or_auto):  # pandas writes 500.0 in a column with an empty cell
        return [re.sub(r"\.0$", "", str(each)) for each in values]
    if action.choices:
        return [str(each).lower() for each in values]
    return [_anchored(str(each), folder) if action.metavar in _PATHS else str(each) for each in values]


def words_of(action: argparse.Action, value: Any, folder: Path | None) -> Iterator[str]:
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
        raise ValueError(f"it takes {size} value{'s' * (size > 1)}, not {value!r}")
    for start in range(0, len(values), size):
        yield from [f"{flag}={values[0]}"] if action.nargs is None and folder else [flag, *values[start : start + size]]


def as_words(command: str, settings: Mapping[str, Any], source: Path) -> dict[str, list[str]]:
    """The words of a command line for each of the ``settings`` in the file ``source``."""
    flags, words = flags_of(command), {}
    for name, value in settings.items():
        if name not in flags or name in ("help", "settings"):
            raise DopplermapError(f"{source}: {name!r} is no setting. See 'dopplermap {command} --help' for the names.")
        try:
            words[name] = list(words_of(flags[name], value, source.absolute().parent))
        except ValueError as error:
            raise DopplermapError(f"{source}: {name} is not understood: {error}.") from error
    return words


def read(command: str, path: Any) -> dict[str, list[str]]:
    """`as_words` for a TOML file. Its tables only group the keys."""
    from ..io import files
    from ..io.readers.text import decode

    with files.reading(path := files.existing(path)):
        if path.stat().st_size > _MOST_BYTES:
            raise DopplermapError("it is over the limit of 16 MiB for settings.")
        try:
            tree = tomllib.loads(decode(path.read_bytes(), path).replace("\r\n", "\n").replace("\r", "\n"))
        except tomllib.TOMLDecodeError as error:
            cure = "Write lines such as period = '5 h', with straight quotes round text and paths."
            raise DopplermapError(f"it is not valid TOML: {error}. {cure}") from error
        groups = (value if isinstance(value, dict) else {key: value} for key, value in tree.items())
        pairs = [(key.replace("-", "_").lower(), value) for group in groups for key, value in group.items()]
        if len(dict(pairs)) < len(pairs):
            raise DopplermapError("a setting is given twice. Remove one.")
    return as_words(command, dict(pairs), path)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. A flag on it replaces the same setting in its ``--settings`` file."""
    parser, argv = build_parser(), [part for word in argv for part in _split_settings(word)]
    if "--settings" in argv[1:-1] and argv[0] in parser.commands and argv[0] != "batch":
        typed = {word.partition("=")[0] for word in argv}
        flags, stored = flags_of(argv[0]), read(argv[0], argv[argv.index("--settings") + 1])
        argv += [word for name, words in stored.items() if not typed & {*flags[name].option_strings} for word in words]
    return parser.parse_args(argv)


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
