"""The ASDF extension. asdf loads this for every file, so the package itself is imported only on demand."""

from collections.abc import Callable
from importlib import import_module, resources

from asdf.extension import Converter, Extension, SerializationContext, TagDefinition
from asdf.resource import DirectoryResourceMapping

_ROOT = "asdf://dopplermap/"
TAG_PREFIX = _ROOT + "tags/"

# For each kind of node: its module of `<kind>_to_tree` and `<kind>_from_tree`, and its classes.
_KINDS = {
    "feature": (
        "model_trees",
        *(f"models.features.{name.lower()}.{name}Spot" for name in ("Circular", "Gaussian", "Elliptical")),
        *("models.features.band.Band", "models.features.wave.Wave"),
    ),
    "pixel_surface": ("model_trees", "models.pixels.PixelSurface"),
    "shape": ("model_trees", "models.pixels.StoredShape"),
    "prior": ("model_trees", *(f"models.priors.{name}Prior" for name in ("Normal", "LogUniform", "Inclination"))),
    "target": ("model_trees", "models.target.RotatingTarget", "models.lightcurve.LightCurveModel"),
    "blend": ("model_trees", "models.blend.Blend"),
    "line_profiles": ("data_trees", "data.profiles.LineProfiles"),
    "light_curve": ("data_trees", "data.lightcurve.LightCurve"),
    "fit_result": ("result_trees", "inference.fitting.result.FitResult"),
    "surface_map": ("result_trees", "maps.surface.SurfaceMap"),
    "field_map": ("result_trees", "maps.field.FieldMap"),
    "spectral_map": ("result_trees", "maps.spectral.SpectralMap"),
}
# The versions of each kind that has more than the first, newest first. Each only adds optional entries.
_VERSIONS = {
    "line_profiles": ("1.2.0", "1.1.0", "1.0.0"),
    "target": ("1.1.0", "1.0.0"),
    "fit_result": ("1.2.0", "1.1.0", "1.0.0"),
    "surface_map": ("1.2.0", "1.1.0", "1.0.0"),
    "field_map": ("1.1.0", "1.0.0"),
}
_TAGS = {kind: [f"{TAG_PREFIX}{kind}-{version}" for version in _VERSIONS.get(kind, ["1.0.0"])] for kind in _KINDS}
TAGS = [tag for tags in _TAGS.values() for tag in tags]
NAMES = {f"dopplermap.{cls}": kind for kind, (_, *classes) in _KINDS.items() for cls in classes}


class _TreeConverter(Converter):
    def __init__(self, kind: str) -> None:
        self.kind = kind

    @property
    def tags(self) -> list[str]:
        return _TAGS[self.kind]

    @property
    def types(self) -> list[str]:
        return [name for name, kind in NAMES.items() if kind == self.kind]

    def select_tag(self, obj: object, tags: list[str], ctx: SerializationContext) -> str:
        return max(tags)

    def _function(self, direction: str) -> Callable[[object], object]:
        return getattr(import_module(f"dopplermap.io.store.{_KINDS[self.kind][0]}"), f"{self.kind}_{direction}_tree")

    def to_yaml_tree(self, obj: object, tag: str, ctx: SerializationContext) -> object:
        return self._function("to")(obj)

    def from_yaml_tree(self, node: object, tag: str, ctx: SerializationContext) -> object:
        return self._function("from")(node)


class DopplermapExtension(Extension):
    """Version 1.2.0 of the format, which also reads all earlier ones."""

    extension_uri = _ROOT + "extensions/dopplermap-1.2.0"
    converters = tuple(_TreeConverter(kind) for kind in _KINDS)
    tags = tuple(TagDefinition(tag, schema_uris=tag.replace("/tags/", "/schemas/")) for tag in TAGS)


class _EarlierExtension(Extension):
    """The name under which files of an earlier version ask for the extension."""

    def __init__(self, version: str) -> None:
        self._version = version

    @property
    def extension_uri(self) -> str:
        return f"{_ROOT}extensions/dopplermap-{self._version}"


def get_extensions() -> list[Extension]:
    """The entry point ``asdf.extensions``."""
    return [DopplermapExtension(), _EarlierExtension("1.1.0"), _EarlierExtension("1.0.0")]


def get_resource_mappings() -> list[DirectoryResourceMapping]:
    """The entry point ``asdf.resource_mappings``."""
    return [DirectoryResourceMapping(resources.files(__package__) / "schemas", _ROOT + "schemas/")]
