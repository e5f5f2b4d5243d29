"""The options that the commands share. Nothing here may import the library."""

import argparse
import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NoReturn

from ..._version import __version__
from ...exceptions import InvalidArgumentError

Group = argparse._ArgumentGroup
FDOT_BY_SPAN = -1  # what --search-fdot holds if it is given no value
_POSITION: dict[str, Any] = {"nargs": 2, "metavar": ("RA", "DEC")}

# Those that some command has gained since version 0.2.0.
_NEWER_FLAGS = [
    "--arf",
    "--correct-deadtime",
    "--dead-time",
    "--emitter",
    "--energy-edges",
    "--fix",
    "--fraction",
    "--inclination",
    "--joint",
    "--latex",
    "--model",
    "--mrf",
    "--mu",
    "--n-detectors",
    "--noise-rms",
    "--off-pulse",
    "--orthogonal-modes",
    "--period",
    "--phase-column",
    "--phase-zero",
    "--prior",
    "--quality",
    "--ring",
    "--scheduler",
    "--search-range",
    "--sense",
    "--soft-ratio",
    "--soft-reference",
    "--spectra",
    "--stack",
    "--subharmonic",
    "--tail",
    "--tilt",
    "--track",
    "--visible-fraction",
    "--window",
]


class _Given(argparse.Action):
    """Store a value, and note as ``NAME_given`` that it is the user's and not the default."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        setattr(namespace, self.dest, values)
        setattr(namespace, f"{self.dest}_given", True)


class Parser(argparse.ArgumentParser):
    """A parser with an example in its help, and errors of one line."""

    def __init__(self, prog: str, description: str, *examples: str) -> None:
        super().__init__(
            prog=prog,
            description=description,
            epilog="examples:\n" + "\n".join(f"  {prog} {example}" for example in examples),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        # Before Python 3.14, argparse takes -1e-11 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self._selections: list[argparse.Action] = []
        self.add_argument("--version", action="version", version=__version__)
        self.add_argument(
            "--loglevel",
            type=str.upper,
            default="WARNING",
            choices=["DEBUG", "INFO", "WARNING", "ERROR", "CRITICAL"],
            metavar="LEVEL",
            help="DEBUG, INFO, WARNING (the default), or ERROR, which hides warnings",
        )
        self.add_argument("--debug", action="store_true", help="show a traceback for an error")
        self.add_argument("--silent", action="store_true", help="show no progress bars")

    def with_old_abbreviations(self, words: Sequence[str]) -> list[str]:
        """Spell out any abbreviation that stood for one option until a newer one began alike."""
        older = [flag for flag in self._option_string_actions if flag not in _NEWER_FLAGS]
        spelt = []
        for word in words:
            start, equals, value = word.partition("=")
            matches = [flag for flag in older if flag.startswith(start)]
            is_short = start.startswith("--") and start not in self._option_string_actions
            spelt.append(matches[0] + equals + value if is_short and len(matches) == 1 else word)
        return spelt

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")

    def add_output(self, what: str = "the table, .ecsv or .fits") -> None:
        name = self.prog.removeprefix("HEN")
        text = f"{what} (default {name}); a PNG goes beside it. For a journal, name a .pdf or .svg"
        self.add_argument("-o", "--outfile", metavar="FILE", help=text)
        text = "also write tables for a journal, as NAME.tex"
        self.add_argument("--latex", action="store_true", help=text)

    def add_demo(self) -> None:
        text = "simulate a source of known answer, in place of reading files"
        self.add_argument("--demo", action="store_true", help=text)
        self.add_argument("--seed", type=int, default=1, help="for all that is random (default 1)")

    def selection(self, options: argparse.Namespace) -> list[str]:
        """The words that give another command the same events."""
        words = [_as_value(name) for name in options.files]
        for action in self._selections:
            if (value := getattr(options, action.dest)) != action.default:
                words.append(action.option_strings[-1])
                if isinstance(value, list):
                    words += map(_as_value, value)
                elif action.nargs != 0:  # a switch has no value
                    words.append(_as_value(value))
        return words

    def _selection_group(self, title: str) -> Callable[..., None]:
        """An ``add_argument`` for a new group, whose options `selection` will repeat."""
        group = self.add_argument_group(title)
        return lambda *flags, **kind: self._selections.append(group.add_argument(*flags, **kind))

    def add_events(self) -> None:
        text = "an observation's folder, Level 2 or 1.5 files, or HENDRICS event files"
        self.add_argument("files", nargs="*", help=text)
        add = self._selection_group("selecting events")
        add("--radius", type=float, metavar="ARCSEC", help="radius of the source circle")
        add(
            "--center",
            **_POSITION,
            help="its centre, in degrees or hh:mm:ss dd:mm:ss (default: the centroid)",
        )
        add("--region", metavar="FILE", help="a DS9 region, in place of the circle")
        add(
            "--background",
            nargs="+",
            metavar="X",
            help="subtract a region: an annulus's INNER OUTER radii in arcsec, or a DS9 file",
        )
        add("--tmin", type=float, metavar="SECONDS", help="since MJDREF, after any correction")
        add("--tmax", type=float, metavar="SECONDS", help="likewise")
        add("--gti", metavar="FILE", help="keep the time in a FITS or HENDRICS GTI file")
        add("-e", "--energy-interval", **pair("LOW", "HIGH"), help="in keV (default 2 8)")
        add("--detectors", type=int, nargs="+", metavar="N", help="use only these detectors")
        add("--reject-particles", action="store_true", help="drop events flagged as particles")
        add("--weighted", action="store_true", help="use the track weights")
        add("--modfactor", nargs="+", metavar="MU", help="a number, files, or 'builtin'")
        add("--redistribute", action="store_true", help="allow for energy resolution in mu")
        add("--rmf", nargs="+", metavar="FILE", help="with these response matrices")

        add = self._selection_group("correcting times")
        add("--barycenter", action="store_true", help="barycentre, with any orbit file in hk/")
        add("--orbit", nargs="+", metavar="FILE", help="barycentre with these spacecraft orbits")
        add("--ephem", default="builtin", help="'builtin' (the default), DE430, or a .bsp file")
        add("--position", **_POSITION, help="to barycentre at (default: RA_OBJ, DEC_OBJ)")
        add("--barytime", action="store_true", help="take times from the BARYTIME column")
        add("-p", "--deorbit-par", metavar="FILE", help="remove the binary orbit in a par file")
        add(
            "--binary-orbit",
            type=float,
            nargs="+",
            metavar="X",
            help="or this one: period (d), asini (light-s), t90 (MJD), and optionally "
            "eccentricity, omega (deg) and period derivative",
        )

    def add_fourier(self, frequency_help: str | None, edges: bool = False) -> Group:
        group = self.add_argument_group("Fourier analysis")
        shape = {"type": float, "nargs": "+", "metavar": "HZ"} if edges else pair("LOW", "HIGH")
        if frequency_help:
            group.add_argument("-f", "--freq-interval", **shape, help=frequency_help)
        group.add_argument(
            "-b",
            "--bintime",
            type=bin_time,
            default=1 / 64,
            metavar="SECONDS",
            help="bin width, such as 0.0625 or 1/16; -4 means 2^-4 (default 1/64)",
        )
        text = "segment length (default 16)"
        group.add_argument("--segment-size", type=float, default=16, metavar="SECONDS", help=text)
        return group

    def add_angle_bands(self) -> None:
        add = self.add_argument_group("angle bands").add_argument
        add("--n-phi", type=int, default=20, metavar="N", help="how many (default 20)")
        add("--reference", type=int, metavar="N", help="reference detector (default: the highest)")
        add(
            "--spurious",
            choices=["event", "constant", "none"],
            default="event",
            help="correction for spurious polarisation (default event; the others need Level 1.5)",
        )
        add(
            "--errors",
            choices=["events", "ingram"],
            default="events",
            help="error bars (default events; ingram gives the paper's)",
        )

    def add_model(self, *names: str) -> Group:
        group = self.add_argument_group("fitting a model")
        add = group.add_argument
        add("--model", choices=names, help="fit a model; saved beside the output, as NAME_fit")
        text = "hold parameters; angles are degrees, and PD is a fraction"
        if "rotation" in names:
            text += "; a rate is deg/day"
        if "echo" in names:
            text += "; the delay is seconds"
        if "linear" in names:
            text += "; slopes are as printed, such as %%/keV or deg/day"
        add("--fix", nargs="+", action="extend", metavar="NAME=VALUE", help=text)
        text = "normal priors, in the same units, such as inclination=55.6,2"
        add("--prior", nargs="+", action="extend", metavar="NAME=MEAN,SIGMA", help=text)
        if "rvm" in names:
            text = "let the rotating vector's PA jump by 90 degrees for part of the cycle"
            add("--orthogonal-modes", action="store_true", help=text)
        return group

    def add_spectra(self) -> None:
        add = self.add_argument_group("Stokes spectra").add_argument
        text = "also write each bin's I, Q and U spectra (by default named like the output)"
        add("--spectra", nargs="?", const="", metavar="BASENAME", help=text)
        text = "their effective areas (default: those beside the modulation factor)"
        add("--arf", nargs="+", metavar="FILE", help=text)
        add("--mrf", nargs="+", metavar="FILE", help="their modulation responses; see also --rmf")

    def add_spin(self, bins: bool = True) -> Group:
        group = self.add_argument_group("pulsar spin")
        add = group.add_argument
        add("--par", metavar="FILE", help="a par file; its binary orbit is removed too")
        add("--freq", type=float, metavar="HZ", help="or the spin frequency")
        add("--period", type=float, metavar="SECONDS", help="or the period")
        text = "or a column of the event files that holds phases, in cycles"
        add("--phase-column", metavar="NAME", help=text)
        add("--fdot", type=float, default=0, metavar="HZ/S", help="the frequency's derivative")
        add("--fddot", type=float, default=0, metavar="HZ/S2", help="its second derivative")
        add("--epoch", type=float, metavar="SECONDS", help="phase zero (default: first good time)")
        add("--pepoch", metavar="MJD", help="or phase zero as an MJD")
        add("--refine", action="store_true", help="first maximise Z² near that frequency")
        text = "refine, this far either way (default 5 / span)"
        add("--window", type=float, metavar="HZ", help=text)
        text = "search f1 too, this far either way (default 50 / span²)"
        add("--search-fdot", type=float, nargs="?", const=FDOT_BY_SPAN, metavar="HZ/S", help=text)
        add("--track", action="store_true", help="follow a phase that drifts")
        if bins:
            text = "phase bins (default 16)"
            add("-n", "--nbin", type=int, default=16, action=_Given, help=text)
            self.set_defaults(nbin_given=False)
        return group


def add_pairs(group: Group, default: str = "cross") -> None:
    text = f"'all' adds each detector against itself (default {default})"
    group.add_argument("--pairs", choices=["cross", "all"], default=default, help=text)


def add_emitter(group: Group, default: str) -> None:
    text = f"'atmosphere' or a table's file (default: {default})"
    group.add_argument("--emitter", metavar="NAME", help=text)
    text = "put --emitter on a Keplerian ring between these radii, in GM/c^2"
    group.add_argument("--ring", **pair("INNER", "OUTER"), help=text)


def add_shuffles(group: Group) -> None:
    text = "also give a Monte Carlo p-value, from N shuffles of the angles"
    group.add_argument("--shuffles", type=int, metavar="N", help=text)


def add_stack(group: Group) -> Group:
    text = "each input is an observation: save each in NAME_parts, skip those done, and stack them"
    group.add_argument("--stack", action="store_true", help=text)
    group.add_argument("--scheduler", metavar="ADDRESS", help="run those on this Dask cluster")
    return group


def refuse_clashes(options: argparse.Namespace, clashes: Mapping[str, Sequence[str]]) -> None:
    """``clashes`` has, for each switch, the options that cannot go with it."""
    for switch, names in clashes.items():
        given = [name for name in names if getattr(options, name) not in (None, False)]
        if getattr(options, switch) and given:
            raise InvalidArgumentError(f"--{switch} cannot go with {flag_of(given[0])}")


def flag_of(name: str) -> str:
    """An option as it is typed, from its name in the parsed options."""
    return "--" + name.replace("_", "-")


def _as_value(value: str | float) -> str:
    """As a user would type it. A file whose name starts with a dash must not pass for an option."""
    if isinstance(value, str):
        return f"./{value}" if re.match(r"-(?!\.?\d)", value) else value
    return str(value).removesuffix(".0")


def pair(*names: str) -> dict[str, Any]:
    """The keywords of an option that takes two numbers."""
    return {"type": float, "nargs": 2, "metavar": names}


def bin_time(text: str) -> float:
    """Seconds from a number or a fraction; as in HENDRICS, -4 means 2^-4."""
    try:
        value = float(Fraction(text))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds") from None
    return 2.0**value if value < 0 else value
