"""The commands and their flags. This imports nothing heavy, so that ``--help`` is quick."""

import argparse
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NoReturn

from .. import __version__
from ..exceptions import DopplermapError

BATCH_COMMANDS = ("fit", "check", "map", "field")
DETECTION_TRIALS = 400  # resolves a false-alarm probability of 1% with a few trials to spare

Adder = Callable[..., argparse.Action]

_FIRST = "what a first run needs (values need their units)"
_SPECTRA = "--spectra night/*.fits"
_BODY = '--inclination "70 deg" --period "5 h"'
_EXAMPLES = {
    "measure": f'{_SPECTRA} --broadening "6 km/s" --out rotation',
    "detect": f'{_SPECTRA} --period "5 h" --out detection',
    "fit": f"{_SPECTRA} \\\n      {_BODY} --out spot",
    "map": f"{_SPECTRA} \\\n      {_BODY} --out surface",
    "check": "--settings spot/settings.toml --out checked",
    "field": f'--profiles *.prof --times epochs.csv --wavelength "650 nm" --lande 1.2 \\\n      {_BODY} --out field',
    "plan": f'{_BODY} --snr 2000 --cadence "5 min" --duration "10 h"',
    "batch": "targets.csv --out survey",
}
_GUIDE = """Map the surfaces of rotating brown dwarfs, planets and stars.

Try 'dopplermap demo'. With files of your own, the usual order is inspect, measure, detect,
fit or map, and check. 'dopplermap COMMAND --help' gives an example and the flags."""


def count_or_auto(text: str) -> int | str:
    """A whole number, or "auto"."""
    return "auto" if text.lower() == "auto" else int(text)


def learns_template(args: argparse.Namespace) -> bool:
    """Whether the flags ask for a template to be learned from the spectra."""
    return bool(args.learn_template or not (args.template or args.region or getattr(args, "by_wavelength", False)))


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and takes ``-19.8km/s`` as a value."""

    def __init__(self, **options: Any) -> None:  # argparse chooses what to pass to a command's parser
        super().__init__(**options)
        self.formatter_class = argparse.RawDescriptionHelpFormatter
        self.groups: dict[str, argparse._ArgumentGroup] = {}
        self.allow_abbrev = False  # an abbreviation would break when a later flag shares it
        self.commands: dict[str, Parser] = {}
        self._negative_number_matcher = re.compile(r"^-[\d.]")

    def adder(self, title: str) -> Adder:
        """The function that adds a flag to the group of this title. Groups are shown in the order of first use."""
        if title not in self.groups:
            self.groups[title] = self.add_argument_group(title)
        return self.groups[title].add_argument

    def error(self, message: str) -> NoReturn:
        """Raise the message."""
        raise DopplermapError(f"{message}. See '{self.prog} --help'.")


def _add_reading(parser: Parser) -> None:
    add = parser.adder("reading files")
    add("--wavelength-unit", metavar="UNIT", help="for spectra that state none")
    add("--medium", choices=("air", "vacuum"), help="of the spectra, where they do not say")
    add(
        "--frame",
        choices=("observer", "heliocentric", "barycentric"),
        help="of the spectra's wavelengths, where they do not say",
    )
    roles = "the wavelength, flux, uncertainty, variance or mask, each a column, an extension or a row"
    add("--spectrum-columns", nargs="+", metavar="ROLE=NAME", help=roles)
    add("--time-format", metavar="FORMAT", help='jd, mjd, btjd, bkjd, iso, "HJD - 2456000", or a unit such as h')
    add("--time-scale", metavar="SCALE", help="utc, tdb, tt or tai, where a table does not say")
    for role in ("time", "flux", "uncertainty", "band"):
        add(f"--{role}-column", metavar="NAME", help=f"the light curve's {role}, by name or by position from 0")
    add("--magnitudes", action=argparse.BooleanOptionalAction, help="whether the light curve is in magnitudes")
    add("--millimagnitudes", action="store_true", help="the light curve is in thousandths of a magnitude")


def _add_template_units(add: Adder) -> None:
    add("--template-medium", choices=("air", "vacuum"), help="where it does not say (default: vacuum)")
    add("--template-unit", metavar="UNIT", help="of its wavelengths, where it states none")


def _add_data(parser: Parser) -> None:
    add = parser.adder(_FIRST)
    add("--spectra", nargs="+", metavar="FILE", help="one file an epoch; these three kinds of data can be combined")
    add("--template", metavar="FILE", help="a model without broadening, or a line mask (default: learned)")
    add("--profiles", nargs="+", metavar="FILE", help="line profiles, one file an epoch")
    add("--light-curve", nargs="+", action="extend", metavar="FILE", help="each file is one data set")
    add = parser.adder("more about the data")
    add("--times", metavar="FILE", help="a table with the columns file and bjd (or jd, mjd, time), at mid-exposure")
    add("--exposure", metavar="TIME", help='of spectra and profiles, such as "1200 s"')
    add("--name", help="of the target, for the figures and the report (default: from the files)")
    _add_reading(parser)
    add = parser.adder("preparing spectra")
    _add_template_units(add)
    add("--template-columns", nargs="+", metavar="ROLE=NAME", help="its wavelength and flux, if not recognised")
    add("--mask", nargs=2, action="append", metavar=("LOW", "HIGH"), help="leave out these wavelengths")
    add("--region", nargs=3, action="append", metavar=("NAME", "LOW", "HIGH"), help="a band with its own contrasts")
    add("--tellurics", metavar="FILE", help="a transmission or standard star to divide out (default: learned)")
    add("--airmass", type=float, nargs="+", metavar="X", help="of each spectrum (default: from the headers' places)")
    add("--learn-template", action="store_true", help="refine --template on the spectra, or learn one for --region")
    add("--save-template", metavar="FILE", help="write the learned template, as ECSV, for a later --template")
    add("--contaminant", metavar="FILE", help="the spectrum of a host star whose light is in the spectra")
    add("--window", nargs=2, metavar=("LOW", "HIGH"), help="of the profiles (default: from the line, --rv and --vsini)")
    add("--normalize", action="store_true", help="divide each order by its continuum")
    add("--clean", action=argparse.BooleanOptionalAction, default=True, help="mend ordinary faults (default: yes)")
    steps = ("pattern", "outliers", "continuum", "tellurics", "offsets", "noise", "correlation", "orders", "drift")
    add("--skip-cleaning", nargs="+", choices=steps, default=[], metavar="STEP", help=f"any of {', '.join(steps)}")
    add("--clip", type=float, metavar="SIGMA", help="also mask pixels this far from the other epochs'")
    add("--barycentric", action="store_true", help="correct wavelengths and times")
    add("--ccf", action="store_true", help="cross-correlate instead of deconvolving")
    add("--regularization", type=float, help="of the profiles drawn; it does not change the fit")
    add("--local-line", metavar="FILE", help="a table of the unrotated line: km/s, and depth or intensity")
    add("--line-width", metavar="FWHM", help="of the local line's Gaussian, for absorption profiles")
    add("--line-lorentzian", metavar="FWHM", help="of the local line's Lorentzian")
    add("--macroturbulence", metavar="SPEED", help="radial-tangential")
    add = parser.adder("preparing light curves")
    add("--clip-flares", metavar="WINDOW", help='drop flares shorter than this, such as "6 h"')
    add("--bin", metavar="TIME", help="average in bins of this width")
    add("--light-curve-exposure", metavar="TIME", help="where the file does not say")


def _add_body(parser: Parser, required: tuple[str, ...] = ("inclination",)) -> None:
    add = parser.adder(_FIRST)
    left_out = "" if "period" in required else "; measured if left out"
    add("--inclination", required="inclination" in required, metavar="ANGLE", help='such as "70 deg"; 90 is equator-on')
    add("--period", required="period" in required, metavar="TIME", help=f'such as "5 h"{left_out}')
    add("--vsini", metavar="SPEED", help=f'such as "26.1 km/s"{left_out}; not needed for light curves')
    add("--broadening", metavar="FWHM", help='the speed of light over the resolving power, such as "6 km/s"')
    add = parser.adder("more about the target")
    add("--limb-darkening", type=float, nargs="+", metavar="U", help="1, 2 or 4 coefficients (default: 0.5)")
    add("--rv", metavar="SPEED", help=f"the velocity against the template{left_out}")
    add("--shear", default="0 rad/d", metavar="RATE", help="equatorial minus polar angular velocity")


def _add_company(parser: Parser) -> None:
    add = parser.adder("more about the target")
    add("--oblateness", type=float, metavar="F", help="1 minus the polar radius over the equatorial, up to 1/3")
    add("--gravity-darkening", type=float, metavar="POWER", help="of the gravity, by which the intensity goes")
    add = parser.adder("a companion (to free a value, --free companion_obliquity and so on)")
    add("--companion-period", metavar="TIME", help="of the orbit")
    text = 'when it is in front: a Julian date, a time after the first epoch such as "2 h", or auto'
    add("--companion-conjunction", metavar="DATE", help=text)
    add("--companion-semi-amplitude", metavar="SPEED", help="of the target's velocity, or auto")
    add("--companion-eccentricity", type=float, metavar="E", help="default: 0")
    add("--companion-periastron", metavar="ANGLE", help="the argument of the target's (default: 90 deg)")
    add("--companion-velocities", metavar="FILE", help="a table of times and rv, in place of an orbit")
    add("--companion-radius", type=float, metavar="RADII", help="in the target's radii, if it transits")
    add("--companion-distance", type=float, metavar="RADII", help="likewise, the semi-major axis")
    add("--companion-inclination", metavar="ANGLE", help="of the orbit (default: 90 deg)")
    add("--companion-obliquity", metavar="ANGLE", help="between the two axes on the sky (default: 0 deg)")
    add("--companion-light", type=float, metavar="RATIO", help="its flux over the target's (default: 0)")
    add("--skip-transits", metavar="DURATION", help="leave out this much round each conjunction")


def _add_blend(parser: Parser) -> None:
    add = parser.adder("a second target in the same light curve")
    add("--blend-period", metavar="TIME", help="its rotation period; it gets the same kinds of features")
    add("--blend-inclination", metavar="ANGLE", help="default: the first's")
    add("--blend-share", type=float, metavar="SHARE", help="the first target's share of the light (default: 0.5)")


def _add_free(parser: Parser) -> None:
    add = parser.adder("more about the target")
    add("--free", nargs="+", action="extend", default=[], metavar="NAME", help="such as inclination, period or shear")
    add("--bounds", nargs=3, action="append", default=[], metavar=("NAME", "LOW", "HIGH"), help="free it within these")


def _add_t0(parser: Parser) -> None:
    text = "when longitude 0 faces the observer: a Julian or ISO date on the data's scale (default: the first epoch)"
    parser.adder("more about the target")("--t0", metavar="DATE", help=text)


def _add_seed(parser: Parser) -> None:
    parser.adder("output")("--seed", type=int, help="makes the run repeatable")


def _add_trend(parser: Parser) -> None:
    text = "of a polynomial in each night's light curve"
    parser.adder("the noise")("--trend", type=int, default=0, metavar="DEGREE", help=text)


def _add_likelihood(parser: Parser) -> None:
    add = parser.adder("the noise")
    either = argparse.BooleanOptionalAction
    add("--correlated-noise", action=either, help="allow for drifts (default: for spectra, not for light curves alone)")
    add("--noise-scale", action="store_true", help="fit a factor on the errors of spectra and profiles")
    add("--jitter", action=either, default=True, help="fit extra noise in light curves (default: yes)")
    add("--mode", choices=("marginalised", "differential", "absolute"), help="how the mean line profile is used")
    _add_trend(parser)


def _add_spot_lines(add: Adder) -> None:
    add("--spot-template", metavar="FILE", help="like --template, for the spectrum within the features")
    add("--spot-line-width", metavar="FWHM", help="like --line-width, within the features")
    add("--spot-line-strength", type=float, default=1.0, metavar="RATIO", help="of their lines to the others'")


def _add_fit(parser: Parser) -> None:
    text = "how many, or auto to let the evidence choose (default: 1, or 0 with waves or bands)"
    parser.adder(_FIRST)("--spots", type=count_or_auto, metavar="N", help=text)
    add = parser.adder("the surface")
    add("--texture", action=argparse.BooleanOptionalAction, help="allow for more structure (default: for spectra)")
    add("--shape", choices=("circular", "gaussian", "elliptical"), default="circular", help="of the spots")
    add("--waves", type=int, nargs="+", default=[], metavar="K", help="one wave for each wavenumber given")
    add("--bands", type=int, default=0, metavar="N", help="zones of latitude")
    add("--evolving", action="store_true", help="let the features grow and decay")
    _add_spot_lines(add)
    add("--fix", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="such as lat_0 '30 deg'")
    add("--engine", choices=("exact", "grid", "plummer-wang", "plummer-wang-grid"), default="exact")
    _add_likelihood(parser)
    add = parser.adder("the sampler")
    add("--likelihood", choices=("full", "diagonal"), default="full", help="diagonal is Plummer & Wang's")
    add("--nlive", type=int, default=500, metavar="N", help="live points (default: 500)")
    add("--dynamic", action="store_true", help="use dynamic nested sampling")
    guide = "find the peaks first, and start dynesty near them (default: yes)"
    add("--guide", action=argparse.BooleanOptionalAction, default=True, help=guide)
    add("--resume", action="store_true", help="go on from the checkpoint of an interrupted run")


def _add_map(parser: Parser) -> None:
    add = parser.adder("the map")
    add("--method", choices=("gp", "spots", "maxent", "harmonics"), default="gp", help="the prior (default: gp)")
    add("--evolving", action="store_true", help="let the surface change with time")
    add("--timescale", metavar="TIME", help="of that change (default: by the evidence)")
    add("--by-wavelength", action="store_true", help="a map for each wavelength of low-resolution --spectra, or band")
    add("--patterns", type=int, metavar="N", help="that those maps share (default: by the evidence)")
    add("--ramp", action=argparse.BooleanOptionalAction, help="allow for one in each wavelength (default: if seen)")
    add("--pixels", type=int, default=3000, metavar="N", help="of equal area (default: 3000)")
    add("--amplitude", type=float, help="of the prior (default: by the evidence)")
    add("--length-scale", metavar="ANGLE", help="of the Gaussian process (default: by the evidence)")
    add("--lmax", type=int, help="of the harmonics (default: 15)")
    ends = ("NAME", "LOW", "HIGH", "COUNT")
    add("--scan", nargs=4, action="append", default=[], metavar=ends, help="marginalise over this parameter")
    add = parser.adder("for --method spots")
    add("--temperatures", nargs=2, metavar=("PHOTOSPHERE", "SPOT"), help='such as "5000 K" "3800 K"')
    text = 'with --temperatures: that of the data, such as "550 nm", or BAND=LENGTH for each band'
    add("--wavelength", nargs="+", metavar="LENGTH", help=text)
    _add_spot_lines(add)
    _add_likelihood(parser)


def _add_field(parser: Parser) -> None:
    add = parser.adder(_FIRST)
    add("--wavelength", metavar="LENGTH", help='to which --profiles are scaled, such as "650 nm"')
    add("--lande", type=float, metavar="FACTOR", help="likewise, their Lande factor")
    add = parser.adder("the field")
    add("--lmax", type=int, help="the highest degree of the harmonics (default: what vsini resolves, from 8 to 15)")
    add("--brightness", metavar="FILE", help="a map from 'dopplermap map', to weight the surface by")
    add("--filling-factor", type=float, default=1.0, metavar="SHARE", help="of each place, that holds the field")
    add("--amplitude", metavar="FIELD", help='of the prior, such as "200 G" (default: by the evidence)')
    add("--target-chi2", type=float, metavar="VALUE", help="stop at this reduced chi-square, as other codes do")
    add("--evolving", action="store_true", help="let the field change with time, and map each season")
    add("--timescale", metavar="TIME", help="of that change (default: by the evidence)")
    add("--check", action="store_true", help="test whether the field is real, by null trials and refits")
    text = "of the longitudinal field: the level at the line's edges (default), or the median outside it"
    add("--continuum", choices=("edges", "outside"), default="edges", help=text)


def _add_measure(parser: Parser) -> None:
    add = parser.adder("the measurement")
    add("--radius", metavar="LENGTH", help='such as "1 Rjup" or "0.7 Rsun", to give the inclination')
    add("--radius-error", metavar="LENGTH", help="default: a tenth of the radius")
    for end in ("shortest", "longest"):
        add(f"--{end}", metavar="TIME", help=f"the {end} period to search")


def _add_detect(parser: Parser) -> None:
    _add_trend(parser)
    add = parser.adder("the noise")
    add("--trials", type=int, default=DETECTION_TRIALS, metavar="N", help=f"null trials (default: {DETECTION_TRIALS})")


def _add_workers(parser: Parser) -> None:
    add = parser.adder("workers")
    add("--jobs", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="of a dask cluster, in place of local processes")


def _add_check(parser: Parser) -> None:
    add = parser.adder("the checks")
    add("--free-form", action="store_true", help="check a free-form map, not a fit of spots")
    add("--other-templates", nargs="+", default=[], metavar="FILE", help="to refit with")
    add("--trials", type=int, default=200, metavar="N", help="null trials (default: 200)")
    add("--injections", type=int, default=12, metavar="N", help="into the residuals (default: 12)")


def _add_plan(parser: Parser) -> None:
    add = parser.adder("the spot")
    for name, default in (("lon", "0 deg"), ("lat", "30 deg"), ("radius", "20 deg")):
        add(f"--{name}", default=default, metavar="ANGLE", help=f"default: {default}")
    add("--contrast", type=float, default=0.1, help="1 is black (default: 0.1)")
    add = parser.adder("the observation")
    add("--template", metavar="FILE", help="over the wavelengths observed; without one, a light curve is planned")
    _add_template_units(add)
    add("--cadence", required=True, metavar="TIME", help='such as "20 min"')
    add("--duration", required=True, metavar="TIME", help='such as "5 h"')
    add("--exposure", metavar="TIME", help="default: the cadence")
    add("--instrument", metavar="NAME", help="crires+, igrins, kpic, elt-andes, elt-metis, jwst-nirspec or jwst-miri")
    add("--resolving-power", type=float, metavar="R", help="in place of the instrument's")
    add("--snr", type=float, help="in one exposure, of a pixel (a third of a resolution element) or a point")
    add("--magnitude", type=float, help="in place of --snr: Vega, at the wavelengths observed")
    add("--ab", action="store_true", help="the magnitude is AB")
    add("--aperture", metavar="LENGTH", help='the diameter, such as "8.2 m"')
    add("--throughput", type=float, help="from 0 to 1")
    add("--wavelength", nargs=2, metavar=("LOW", "HIGH"), help="the band of a light curve")
    add("--host-contrast", type=float, metavar="RATIO", help="a planet's flux over its host's, whose light adds noise")
    add("--host-leakage", type=float, default=1.0, metavar="SHARE", help="of the host's light, recorded (default: 1)")
    add = parser.adder("the forecast")
    add("--simulations", type=int, default=6, metavar="N", help="for each number; 0 gives the best case (default: 6)")
    add("--seed", type=int, default=0, help="for their noise (default: 0)")


def _add_output(
    parser: Parser,
    text: str = "the directory to write to",
    metavar: str = "DIR",
    required: bool = False,
    default: str | None = None,
) -> None:
    add = parser.adder(_FIRST if required else "output")
    add("--out", help=text, metavar=metavar, required=required, default=default)
    parser.adder("output")("--overwrite", action="store_true", help="replace the files of an earlier run")


def _add_common(parser: Parser, settings: bool) -> None:
    add = parser.adder("output")
    add("--help", "-h", action="help", help="show this text")
    volume = parser.groups["output"].add_mutually_exclusive_group()
    volume.add_argument("--quiet", "-q", action="store_true", help="print only warnings and errors")
    volume.add_argument("--verbose", "-v", action="store_true", help="print each step, with its time")
    if settings:
        add("--settings", metavar="FILE", help="a TOML file of flags, such as a run's settings.toml")


class _Commands:
    """Adds commands to a parser."""

    def __init__(self, parser: Parser) -> None:
        self._parser = parser
        self._subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(self, name: str, text: str, *groups: Callable[[Parser], None], settings: bool = True) -> Parser:
        """A new command, with these groups of flags and those that all commands have."""
        description = f"{text[0].upper()}{text[1:]}."
        if name in _EXAMPLES:
            description += f"\n\nexample:\n  dopplermap {name} {_EXAMPLES[name]}"
        has_many_flags = _add_data in groups or name == "plan"
        usage = f"dopplermap {name} [FLAG ...]" if has_many_flags else None
        command = self._subparsers.add_parser(name, help=text, description=description, usage=usage, add_help=False)
        for add_group in groups:
            add_group(command)
        _add_common(command, settings)
        self._parser.commands[name] = command
        return command


def _add_first_steps(commands: _Commands) -> None:
    demo = commands.add("demo", "map a simulated brown dwarf, and compare with the truth")
    demo.add_argument("--seed", type=int, default=1, help="for the noise and the sampler")
    _add_output(demo, default="demo")

    inspect = commands.add("inspect", "print what is understood of data files", _add_reading, settings=False)
    inspect.add_argument("files", nargs="+", metavar="FILE")

    shared = (_add_data, partial(_add_body, required=()), _add_company)
    measure = commands.add("measure", "measure rv, vsini and the period", *shared, _add_measure)
    detect = commands.add("detect", "test whether anything rotates, of any shape", *shared, _add_detect, _add_seed)
    for command in (measure, detect):
        _add_output(command, "a directory for the figure and the numbers")


def _add_mapping(commands: _Commands) -> None:
    for name, text, groups in (
        ("fit", "fit spots, waves or bands to spectra, line profiles or light curves", [_add_fit, _add_blend]),
        ("map", "map the whole surface from the same data, without assuming spots", [_add_map]),
        ("field", "map the magnetic field from Stokes V", [_add_field]),
        ("check", "fit, and test whether the result is real; a rerun resumes", [_add_fit, _add_check, _add_workers]),
    ):
        command = commands.add(name, text, _add_data, _add_body, _add_t0, _add_company, _add_free, *groups, _add_seed)
        _add_output(command, required=True)


def _add_campaigns(commands: _Commands) -> None:
    body = partial(_add_body, required=("inclination", "period"))
    _add_output(commands.add("plan", "forecast the errors and the smallest detectable spot", body, _add_plan))

    batch = commands.add("batch", "run each target of a table; a rerun does only the rest", _add_workers)
    batch.add_argument("table", metavar="TABLE", help="a name column, and one for each flag that differs")
    batch.add_argument("--run", choices=BATCH_COMMANDS, default="fit", help="the command (default: fit)")
    _add_output(batch, required=True)


def _add_map_tools(commands: _Commands) -> None:
    info = commands.add("info", "print what a map holds", settings=False)
    info.add_argument("map", metavar="MAP")

    compare = commands.add("compare", "align two maps, and measure how they differ", settings=False)
    compare.add_argument("maps", nargs=2, metavar="MAP")

    combine = commands.add("combine", "join free-form maps from independent data", _add_seed, settings=False)
    combine.add_argument("maps", nargs="+", metavar="MAP")
    either = argparse.BooleanOptionalAction
    combine.add_argument("--align", action=either, default=True, help="allow for the maps' t0 (default: yes)")
    _add_output(combine, "the file of the combined map", metavar="FILE", required=True)

    plot = commands.add("plot", "draw a map's figures again", settings=False)
    plot.add_argument("map", metavar="MAP")
    plot.add_argument("--format", choices=("png", "pdf", "svg"), default="png")
    plot.add_argument("--animate", action="store_true", help="also write a turning globe as a GIF")
    _add_output(plot, "default: figures, beside the map")

    report = commands.add("report", "write a map's report as one HTML file", settings=False)
    report.add_argument("map", metavar="MAP")
    _add_output(report, "default: report.html, beside the map", metavar="FILE")


def _add_validate(commands: _Commands) -> None:
    validate = commands.add("validate", "rerun a validation study; an interrupted one resumes", _add_workers)
    validate.add_argument("study", metavar="STUDY", help="its name, or 'list'")
    validate.add_argument("--data", metavar="DIR", help="for studies of Luhman 16: the folder that holds a/ and b/")
    validate.add_argument("--seeds", type=int, metavar="N", help="repeats of each case (default: the study's own)")
    validate.add_argument("--small", action="store_true", help="a few coarse cases only")
    _add_output(validate, "default: validation/STUDY")


@cache
def build_parser() -> Parser:
    """The parser. Each command is run by the function ``run`` in the module of its name."""
    parser = Parser(prog="dopplermap", description=_GUIDE)
    parser.add_argument("--version", action="version", version=f"dopplermap {__version__}")
    commands = _Commands(parser)
    _add_first_steps(commands)
    _add_mapping(commands)
    _add_campaigns(commands)
    _add_map_tools(commands)
    _add_validate(commands)
    return parser
