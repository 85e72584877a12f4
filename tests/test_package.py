import ast
import doctest
import inspect
from importlib import import_module
from pathlib import Path

import pytest

import dopplermap as dm
from dopplermap.runs.flags import build_parser

# Each of these must keep working in every later release.
PUBLIC = {
    "dopplermap": "Band Blend CCF CheckResult CircularSpot Companion Detection DopplermapError DopplermapWarning "
    "DynestyFitter EllipticalSpot Feature FieldMap FitResult GaussianSpot InclinationPrior LSD "
    "LearnedTemplate LightCurve LightCurveModel LineMask LineProfiles LocalLine LogPosterior "
    "LogUniformPrior NormalPrior Plan RotatingTarget Rotation SpectralMap SpectralSeries SurfaceMap "
    "Wave check combine_maps compare_maps compare_models datasets detect invert invert_field invert_spectra "
    "learn_template longitudinal_field measure_rotation plan plotting read_template run_batch "
    "run_study simulate",
    "dopplermap.datasets": "Dataset load",
    "dopplermap.plotting": "animate plot_check plot_corner plot_detection plot_field plot_globe plot_globes "
    "plot_light_curve plot_longitudes plot_map plot_model_comparison plot_model_spectra plot_phases "
    "plot_plan plot_profiles plot_regions plot_resolution_grid plot_rotation plot_seasons plot_shadows plot_spectra "
    "plot_spectral_fit plot_spectral_maps plot_stokes_v write_report",
    "dopplermap.simulate": "light_curve profiles schedule spectra template",
}
RESULTS = (
    "CheckResult",
    "Dataset",
    "Detection",
    "FitResult",
    "LearnedTemplate",
    "Plan",
    "Rotation",
)  # their constructors are internal
MAY_IMPORT = {
    "geometry": "",
    "engines": "geometry",
    "sampling": "",
    "data": "",
    "lsd": "data engines",
    "models": "engines geometry",
    "maps": "data engines geometry models",
    "linear": "engines geometry",
    "observations": "data engines geometry linear lsd models",
    "inference": "data engines geometry linear maps models observations sampling",
    "io": "data inference maps models",
    "simulate": "data engines geometry inference lsd maps models observations",
    "plotting": "data geometry inference lsd maps models sampling simulate",
    "validation": "data engines geometry inference io lsd maps models observations plotting sampling simulate runs",
    "datasets": "data io models",
    "runs": "data inference io lsd maps models observations plotting sampling",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_these_and_are_documented(name):
    module = import_module(name)
    assert sorted(module.__all__) == PUBLIC[name].split()
    assert all(inspect.getdoc(getattr(module, item)) for item in module.__all__)


def ours(item):
    return str(getattr(getattr(item, "fget", item), "__module__", "")).startswith("dopplermap")


def call(label, function):
    """Such as ``plan(target, template=, *, cadence)``: the names, their order, and which may be left out."""
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else 0)
        for p in signature.parameters.values()
    ]
    return label + str(inspect.Signature([p for p in bare if p.name != "self"])).replace("=0", "=")


def interface():
    for module in map(import_module, PUBLIC):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__}.{name}".removeprefix("dopplermap.")
            if inspect.ismodule(item) or (inspect.isclass(item) and issubclass(item, Exception)):
                continue
            if name in RESULTS:
                yield from (f"{label}.{key}" for key in inspect.signature(item).parameters if key[0] != "_")
            else:
                yield call(label, item.__init__ if inspect.isclass(item) else item)
            for key, member in inspect.getmembers(item, ours) if inspect.isclass(item) else ():
                if key == "__call__" or not key.startswith("_"):
                    assert inspect.getdoc(member) or key in getattr(item, "param_names", ()), (
                        f"{label}.{key} has no docstring"
                    )
                    yield call(f"{label}.{key}", member) if inspect.isroutine(member) else f"{label}.{key}"
    for name, parser in build_parser().commands.items():
        yield " ".join(
            ["dopplermap", name, *sorted(word for a in parser._actions for word in a.option_strings or [a.metavar])]
        )


def parts(line):
    """A line's name, the arguments that go by position, and its other arguments or flags."""
    if line.startswith("dopplermap "):
        return " ".join(line.split()[:2]), [], set(line.split()[2:])
    name, _, arguments = line.rstrip(")").partition("(")
    words = [word for word in arguments.split(", ") if word]
    split = next((k for k, word in enumerate(words) if word[0] == "*"), len(words))
    return name, words[:split], set(words[split:]) - {"*"}


def test_arguments_methods_and_flags_are_these():
    """The file only gains lines. A call that gains flags or optional arguments is listed again, below its old line."""
    listed, now = (Path(__file__).parent / "files" / "interface.txt").read_text().splitlines(), list(interface())
    assert list({parts(line)[0]: line for line in listed}.values()) == now
    today = {name: rest for name, *rest in map(parts, now)}
    for name, positional, others in map(parts, listed):
        assert today[name][0][: len(positional)] == positional, name
        assert others <= today[name][1], name
        added = [*today[name][0][len(positional) :], *(today[name][1] - others)]
        assert all(word.endswith("=") or word[0] in "-*" for word in added), name


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    root, used = Path(dm.__file__).parent, set()
    for path in (root / layer).rglob("*.py"):
        depth = len(path.relative_to(root).parts)
        nodes = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom))
        used |= {node.module.split(".")[0] for node in nodes if node.level == depth and node.module}
    assert {name for name in used if not (root / f"{name}.py").exists()} <= set(MAY_IMPORT[layer].split())


def test_no_module_reads_anothers_private_attributes():
    trees = {path: list(ast.walk(ast.parse(path.read_text()))) for path in Path(dm.__file__).parent.rglob("*.py")}

    def defined(nodes):
        stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
        names = {getattr(node, "attr", getattr(node, "id", "")) for node in stored}
        return {name for name in names | {getattr(node, "name", "") for node in nodes} if str(name)[:1] == "_"}

    ours = set().union(*map(defined, trees.values()))
    for path, nodes in trees.items():
        others = [n for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n.value) not in ("self", "super()")]
        assert not {node.attr for node in others if not node.attr.endswith("__")} & (ours - defined(nodes)), path


@pytest.mark.parametrize("name", ["models.features.circular", "models.target", "models.companion"])
def test_docstring_examples(name):
    outcome = doctest.testmod(import_module(f"dopplermap.{name}"))
    assert outcome.attempted > outcome.failed == 0
