"""The commands and their flags. This imports nothing heavy, so that ``--help`` is quick."""

import argparse
import re
from functools import cache
from typing import Any, NoReturn

from .. import __version__
from ..exceptions import DopplermapError


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and takes ``-19.8km/s`` as a value."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.allow_abbrev = False  # an abbreviation would break when a later flag shares it
        self.commands: dict[str, Parser] = {}
        self._negative_number_matcher = re.compile(r"^-[\d.]")

    def error(self, message: str) -> NoReturn:
        """Raise the message."""
        raise DopplermapError(f"{message}. See '{self.prog} --help'.")


def _add_reading(parser: Parser) -> None:
    add = parser.add_argument_group("reading files").add_argument
    add("--wavelength-unit", metavar="UNIT", help="for spectra that state none")
    add("--medium", choices=("air", "vacuum"), help="of the spectra, where they do not say")
    add(
        "--frame",
        choices=("observer", "heliocentric", "barycentric"),
        help="of the spectra's wavelengths, where they do not say",
    )
    add("--time-format", metavar="FORMAT", help="jd, mjd, btjd, bkjd, iso, or a unit such as h")
    add("--time-scale", metavar="SCALE", help="utc, tdb, tt or tai, where a table does not say")
    for role in ("time", "flux", "uncertainty", "band"):
        add(f"--{role}-column", metavar="NAME", help=f"the light curve's {role}, by name or by position from 0")
    add("--magnitudes", action=argparse.BooleanOptionalAction, help="whether the light curve is in magnitudes")
    add("--millimagnitudes", action="store_true", help="the light curve is in thousandths of a magnitude")


def _add_template_units(add: Any) -> None:
    add("--template-medium", choices=("air", "vacuum"), help="where it does not say (default: vacuum)")
    add("--template-unit", metavar="UNIT", help="of its wavelengths, where it states none")


def _add_data(parser: Parser) -> None:
    add = parser.add_argument_group("data (any combination)").add_argument
    add("--spectra", nargs="+", metavar="FILE", help="one file an epoch")
    add("--template", metavar="FILE", help="an unbroadened spectrum or a line mask, for --spectra")
    add("--profiles", nargs="+", metavar="FILE", help="line profiles, one file an epoch")
    add("--light-curve", nargs="+", action="extend", metavar="FILE", help="each file is one data set")
    add("--times", metavar="FILE", help="a table of file names and mid-exposure times")
    add("--exposure", metavar="TIME", help='of spectra and profiles, such as "1200 s"')
    add("--name", help="of the target, for the figures and the report (default: from the files)")
    _add_reading(parser)
    add = parser.add_argument_group("preparing spectra").add_argument
    _add_template_units(add)
    add("--mask", nargs=2, action="append", metavar=("LOW", "HIGH"), help="leave out these wavelengths")
    add("--region", nargs=3, action="append", metavar=("NAME", "LOW", "HIGH"), help="a band with its own contrasts")
    add("--tellurics", metavar="FILE", help="a transmission spectrum; pixels below 0.9 are left out")
    add("--normalize", action="store_true", help="divide each order by its continuum")
    add("--clip", type=float, metavar="SIGMA", help="mask cosmic rays")
    add("--barycentric", action="store_true", help="correct wavelengths and times")
    add("--ccf", action="store_true", help="cross-correlate instead of deconvolving")
    add("--regularization", type=float, help="of the profiles drawn; it does not change the fit")
    add("--line-width", metavar="FWHM", help="of the local line's Gaussian, for absorption profiles")
    add("--line-lorentzian", metavar="FWHM", help="of the local line's Lorentzian")
    add("--macroturbulence", metavar="SPEED", help="radial-tangential")
    add = parser.add_argument_group("preparing light curves").add_argument
    add("--clip-flares", metavar="WINDOW", help='drop flares against a running median, such as "6 h"')
    add("--bin", metavar="TIME", help="average in bins of this width")
    add("--light-curve-exposure", metavar="TIME", help="where the file does not say")


def _add_body(parser: Parser) -> None:
    add = parser.add_argument_group("the target (values need units)").add_argument
    add("--vsini", metavar="SPEED", help='such as "26.1 km/s"; not needed for light curves')
    add("--inclination", required=True, metavar="ANGLE", help='such as "70 deg"')
    add("--period", required=True, metavar="TIME", help='such as "5 h"; "auto" searches the light curve')
    add("--limb-darkening", type=float, nargs="+", default=[0.5], metavar="U", help="1, 2 or 4 numbers (default: 0.5)")
    add("--broadening", metavar="FWHM", help='of the instrument, such as "6 km/s"')
    add("--rv", metavar="SPEED", help="against the template (default: 0, unless the line is clearly elsewhere)")
    add("--shear", default="0 rad/d", metavar="RATE", help="equatorial minus polar angular velocity")


def _add_likelihood(parser: Parser) -> Any:
    add = parser.add_argument_group("the fit").add_argument
    add("--mode", choices=("differential", "absolute"), help="whether the mean profile is fitted too")
    add("--trend", type=int, default=0, metavar="DEGREE", help="of a polynomial in each night's light curve")
    add("--noise-scale", action="store_true", help="fit a factor on the errors of spectra and profiles")
    add("--jitter", action=argparse.BooleanOptionalAction, default=True, help="fit extra noise in light curves")
    add("--seed", type=int, help="makes the run repeatable")
    return add


def _add_fit(parser: Parser) -> None:
    add = parser.add_argument_group("the surface").add_argument
    add("--spots", type=int, metavar="N", help="how many (default: 1, or 0 with waves or bands)")
    add("--shape", choices=("circular", "gaussian", "elliptical"), default="circular", help="of the spots")
    add("--waves", type=int, nargs="+", default=[], metavar="K", help="one wave for each wavenumber given")
    add("--bands", type=int, default=0, metavar="N", help="zones of latitude")
    add("--evolving", action="store_true", help="let the features grow and decay")
    add("--free", nargs="+", action="extend", default=[], metavar="NAME", help="such as period, vsini, rv or shear")
    add("--bounds", nargs=3, action="append", default=[], metavar=("NAME", "LOW", "HIGH"), help="free it within these")
    add("--fix", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="such as lat_0 '30 deg'")
    add("--engine", choices=("exact", "grid", "plummer-wang", "plummer-wang-grid"), default="exact")
    add = _add_likelihood(parser)
    add("--likelihood", choices=("full", "diagonal"), default="full", help="diagonal is Plummer & Wang's")
    add("--correlated-noise", action="store_true", help="fit it; in light curves this needs celerite2")
    add("--nlive", type=int, default=500, metavar="N", help="live points (default: 500)")
    add("--dynamic", action="store_true", help="use dynamic nested sampling")
    add("--resume", action="store_true", help="go on from the checkpoint of an interrupted run")


def _add_map(parser: Parser) -> None:
    add = parser.add_argument_group("the map").add_argument
    add("--method", choices=("gp", "maxent", "harmonics"), default="gp", help="the prior (default: gp)")
    add("--pixels", type=int, default=3000, metavar="N", help="of equal area (default: 3000)")
    add("--amplitude", type=float, help="of the prior (default: by the evidence)")
    add("--length-scale", metavar="ANGLE", help="of the Gaussian process (default: by the evidence)")
    add("--lmax", type=int, help="of the harmonics (default: 15)")
    ends = ("NAME", "LOW", "HIGH", "COUNT")
    add("--scan", nargs=4, action="append", default=[], metavar=ends, help="marginalise over this parameter")
    _add_likelihood(parser)


def _add_workers(parser: Parser) -> None:
    add = parser.add_argument_group("workers").add_argument
    add("--jobs", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="of a dask cluster, in place of local processes")


def _add_check(parser: Parser) -> None:
    add = parser.add_argument_group("the checks").add_argument
    add("--other-templates", nargs="+", default=[], metavar="FILE", help="to refit with")
    add("--trials", type=int, default=200, metavar="N", help="null trials (default: 200)")
    add("--injections", type=int, default=24, metavar="N", help="into the residuals (default: 24)")


def _add_plan(parser: Parser) -> None:
    add = parser.add_argument_group("the spot").add_argument
    for name, default in (("lon", "0 deg"), ("lat", "30 deg"), ("radius", "20 deg")):
        add(f"--{name}", default=default, metavar="ANGLE", help=f"default: {default}")
    add("--contrast", type=float, default=0.1, help="1 is black (default: 0.1)")
    add = parser.add_argument_group("the observation").add_argument
    add("--template", metavar="FILE", help="over the wavelengths observed; without one, a light curve is planned")
    _add_template_units(add)
    add("--cadence", required=True, metavar="TIME", help='such as "20 min"')
    add("--duration", required=True, metavar="TIME", help='such as "5 h"')
    add("--exposure", metavar="TIME", help="default: the cadence")
    add("--instrument", metavar="NAME", help="crires+, igrins, elt-andes or jwst-nirspec")
    add("--resolving-power", type=float, metavar="R", help="in place of the instrument's")
    add("--snr", type=float, help="in one exposure, of a pixel (a third of a resolution element) or a point")
    add("--magnitude", type=float, help="in place of --snr: Vega, at the wavelengths observed")
    add("--ab", action="store_true", help="the magnitude is AB")
    add("--aperture", metavar="LENGTH", help='the diameter, such as "8.2 m"')
    add("--throughput", type=float, help="from 0 to 1")
    add("--wavelength", nargs=2, metavar=("LOW", "HIGH"), help="the band of a light curve")


def _add_output(parser: Parser, text: str = "the directory to write to", metavar: str = "DIR", **out: Any) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", help=text, metavar=metavar, **out)
    add("--overwrite", action="store_true", help="replace the files of an earlier run")


@cache
def build_parser() -> Parser:
    """The parser. Each command is run by the function ``run`` in the module of its name."""
    parser = Parser(prog="dopplermap", description="Map the surfaces of rotating brown dwarfs, planets and stars.")
    parser.add_argument("--version", action="version", version=f"dopplermap {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, *groups: Any, settings: bool = True) -> Parser:
        sub = parser.commands[name] = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        volume = sub.add_mutually_exclusive_group().add_argument
        volume("--quiet", "-q", action="store_true", help="print only warnings and errors")
        volume("--verbose", "-v", action="store_true", help="print each step, with its time")
        if settings:
            sub.add_argument("--settings", metavar="FILE", help="a TOML file of flags, such as a run's settings.toml")
        for add in groups:
            add(sub)
        return sub

    demo = command("demo", "map a simulated brown dwarf, and compare with the truth")
    demo.add_argument("--seed", type=int, default=1, help="for the noise and the sampler")
    _add_output(demo, default="demo")
    for name, text, own in (
        ("fit", "fit spots, waves or bands to spectra, line profiles or light curves", [_add_fit]),
        ("map", "map the whole surface from the same data, without assuming spots", [_add_map]),
        ("check", "fit, and test whether the result is real; a rerun resumes", [_add_fit, _add_check, _add_workers]),
    ):
        _add_output(command(name, text, _add_data, _add_body, *own), required=True)
    _add_output(command("plan", "forecast the errors and the smallest detectable spot", _add_body, _add_plan))

    batch = command("batch", "run each target of a table; a rerun does only the rest", _add_workers)
    batch.add_argument("table", metavar="TABLE", help="a name column, and one for each flag that differs")
    batch.add_argument("--run", choices=("fit", "check", "map"), default="fit", help="the command (default: fit)")
    _add_output(batch, required=True)

    inspect = command("inspect", "print what is understood of data files", _add_reading, settings=False)
    inspect.add_argument("files", nargs="+", metavar="FILE")
    command("info", "print what a map holds", settings=False).add_argument("map", metavar="MAP")
    compare = command("compare", "align two maps, and measure how they differ", settings=False)
    compare.add_argument("maps", nargs=2, metavar="MAP")
    plot = command("plot", "draw a map's figures again", settings=False)
    plot.add_argument("map", metavar="MAP")
    plot.add_argument("--format", choices=("png", "pdf", "svg"), default="png")
    plot.add_argument("--animate", action="store_true", help="also write a turning globe as a GIF")
    _add_output(plot, "default: figures, beside the map")
    report = command("report", "write a map's report as one HTML file", settings=False)
    report.add_argument("map", metavar="MAP")
    _add_output(report, "default: report.html, beside the map", metavar="FILE")

    validate = command("validate", "rerun a validation study; an interrupted one resumes", _add_workers)
    validate.add_argument("study", metavar="STUDY", help="its name, or 'list'")
    validate.add_argument("--data", metavar="DIR", help="for studies of Luhman 16: the folder that holds a/ and b/")
    validate.add_argument("--seeds", type=int, metavar="N", help="repeats of each case (default: the study's own)")
    validate.add_argument("--small", action="store_true", help="a few coarse cases only")
    _add_output(validate, "default: validation/STUDY")
    return parser
