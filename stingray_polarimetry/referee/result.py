"""The table of checks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from .. import significance
from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..fourier.segments import Segments
from ..journal import numbers
from ..journal.table import Column, JournalTable, Printable, sentence
from ..journal.text import escape
from ..simulator.reinjection.study import require_same_events
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks, plotting
from . import amplitudes, parts
from .amplitudes import Amplitudes
from .centroid import centroid
from .check import FALSE_ALARM, Check, Finding
from .flares import Flares
from .regions import Regions

PASSED = "passed"
FAILED = "failed"
NOT_MADE = "not made"
_LONGEST_BAR = 8.0  # sigma
_ADVICE = {
    "detectors": "Check each detector's calibration, and repeat the analysis without the one that "
    "differs, with select(detectors=...).",
    "inner and outer": "Subtract a background, centre the region, and see whether the result holds "
    "for other radii. In an extended source the difference may be real.",
    "leakage": "Centre a circle of 60 arcsec or more on the source. An extended source needs a "
    "model of the leakage.",
    "orbital phase": "Solar flares are the likely cause, and a subtraction may not remove all of "
    "them. See whether the result holds without the sunlit part of each orbit, with "
    "select(gti=...).",
    "flares": "Leave that time out with select(gti=...), and check again for other flares.",
    "centroid": "Leave that time out, or use a region wide enough to hold the source throughout.",
    "amplitudes": "Repeat the analysis without that detector, and claim only what remains.",
    "shuffles": "Quote the p-values of shuffle_test in place of the result's own.",
}


@dataclass(init=False, repr=False, eq=False)
class PolarizationChecks(Result, Printable):
    """Checks for faults of the instrument, the region or the background, to make before publishing.

    A check fails if it is significant, with p < 0.01 after the trials of all of them, and if its
    fault is also large enough to matter. `summary` says what each found, and what to do about it.

    Parameters
    ----------
    events : PolarimetricEventList
        The events. The checks for flares need a background region, and those of the region need
        the columns ``x`` and ``y``.
    result : PolarimetricLagSpectrum or ComponentPolarization, optional
        Of the same events, to be checked too. That takes as long as making it 25 to 100 times.
    rng : int or numpy.random.Generator, optional
        The seed of the shuffles. It is fixed by default, so that the outcome is too.
    silent : bool
        Show no progress bar.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.VariableSource(sp.Pulsation(1.0), pd=0.1)
    >>> events = sp.simulate_observation(source, exposure=20_000, rate=5, background=0.1, rng=1)
    >>> sp.PolarizationChecks(events)
    <PolarizationChecks: 6 passed; not made: amplitudes, shuffles>
    """

    _checks: list[Check]

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        result: Amplitudes | None = None,
        *,
        rng: checks.Seed = 0,
        silent: bool = False,
    ) -> None:
        regions = Regions(events)
        generator = checks.generator(rng)
        if result is not None:
            _require_result_of(events, result)
        flares = Flares(regions)
        self.settings = {
            "false_alarm": FALSE_ALARM,
            "result": None if result is None else result.settings,
        }
        self.provenance = regions.source.provenance
        self._checks = [
            _attempt("detectors", lambda: parts.detectors(regions)),
            _attempt("inner and outer", lambda: parts.halves(regions)),
            _attempt("leakage", lambda: parts.leakage(regions)),
            _attempt("orbital phase", flares.by_phase),
            _attempt("flares", flares.by_time),
            _attempt("centroid", lambda: centroid(regions)),
            _attempt("amplitudes", lambda: amplitudes.agreement(events, result)),
            _attempt("shuffles", lambda: amplitudes.shuffles(events, result, generator, silent)),
        ]
        if not any(check.is_made for check in self._checks):
            warn("no_checks", "these events allow none of the checks; summary() says why")

    def _pack(self) -> State:
        return {"_checks": [check._asdict() for check in self._checks]}

    def _unpack(self, state: State) -> None:
        self._checks = [Check(**check) for check in state["_checks"]]

    @property
    def names(self) -> tuple[str, ...]:
        """The checks, in the order of the arrays and of the table."""
        return tuple(check.name for check in self._checks)

    @property
    def _log_p(self) -> np.ndarray:
        return significance.after_trials(np.array([check.log_p for check in self._checks]))

    @property
    def p_value(self) -> np.ndarray:
        """Each check's p-value after the trials of all. NaN for one that could not be made."""
        return np.exp(self._log_p)

    @property
    def sigma(self) -> np.ndarray:
        """`p_value` as a two-sided Gaussian significance."""
        return significance.sigma(self._log_p)

    @property
    def _is_significant(self) -> np.ndarray:
        return self.p_value < self.settings["false_alarm"]

    @property
    def outcome(self) -> tuple[str, ...]:
        """For each check, ``"passed"``, ``"failed"`` or ``"not made"``."""
        return tuple(map(_outcome, self._checks, self._is_significant))

    @property
    def passed(self) -> bool:
        """Whether some checks could be made, and none of them failed."""
        return PASSED in self.outcome and FAILED not in self.outcome

    def _describe(self) -> str:
        text = f"{self.outcome.count(PASSED)} passed"
        if failed := names_with(self, FAILED):
            text = f"FAILED: {', '.join(failed)}; {text}"
        if not_made := names_with(self, NOT_MADE):
            text += f"; not made: {', '.join(not_made)}"
        return text

    def summary(self) -> str:
        """A line for each check: what it found and what to do, or why it could not be made."""
        lines = []
        for index, (check, outcome) in enumerate(zip(self._checks, self.outcome, strict=True)):
            title = check.name.capitalize()
            if outcome == NOT_MADE:
                lines.append(f"{title}: not made, since {check.words}.")
                continue
            chance = significance.describe(self.p_value[index], self.sigma[index])
            found = f"({chance}). {check.words[0].upper()}{check.words[1:]}."
            if outcome == FAILED:
                lines.append(f"{title}: FAILED {found} {check.advice}")
            elif self._is_significant[index]:
                small = f"That is under the {check.shown(check.tolerance)} that would matter."
                lines.append(f"{title}: passed, as significant but small {found} {small}")
            else:
                lines.append(f"{title}: passed {found}")
        return "\n".join(lines)

    def to_table(self) -> Table:
        """A row for each check, with its ``finding``, and the ``advice`` for when it fails.

        A significant check passes if the ``size`` of its fault is within the ``tolerance``. Those
        two are fractions, unless ``unit`` names another.
        """
        columns = {
            "check": self.names,
            "outcome": self.outcome,
            "p_value": self.p_value,
            "sigma": self.sigma,
            "size": [check.size for check in self._checks],
            "tolerance": [check.tolerance for check in self._checks],
            "unit": [check.unit or "fraction" for check in self._checks],
            "finding": [check.words for check in self._checks],
            "advice": [check.advice for check in self._checks],
        }
        table = self._table({name: (np.array(values), "") for name, values in columns.items()})
        table.meta["summary"] = {"passed": self.passed}
        return table

    def _journal_table(self) -> JournalTable:
        def cell(check: Check, value: float) -> str:
            return numbers.BLANK if np.isnan(value) else escape(check.shown(value))

        columns = [
            Column("Check", [escape(name.capitalize()) for name in self.names]),
            Column("$p$", [numbers.p_value(chance) for chance in self.p_value]),
            Column("Size", [cell(check, check.size) for check in self._checks]),
            Column("Tolerance", [cell(check, check.tolerance) for check in self._checks]),
            Column("Outcome", self.outcome),
        ]
        caption = [
            "Checks for systematic errors. Each $p$ counts all of them as trials. A check fails if "
            f"$p < {self.settings['false_alarm']:g}$ and its size is over the tolerance. "
            "Where $p$ is higher, the size is mostly noise.",
            *(sentence(f"{one.name}: {one.words}") for one in self._checks if not one.is_made),
        ]
        return JournalTable(columns, " ".join(caption))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each check's significance and outcome, on ``ax`` or new axes, and return them."""
        (ax,) = plotting.panels(ax, 1)
        threshold = float(significance.sigma(np.log(self.settings["false_alarm"])))
        ax.axvline(threshold, color=plotting.GREY, linestyle=":")
        labels = []
        for row, (check, outcome) in enumerate(zip(self._checks, self.outcome, strict=True)):
            length = min(np.nan_to_num(self.sigma[row]), _LONGEST_BAR)
            if outcome == FAILED:
                ax.barh(row, length, 0.6, color=plotting.RED, edgecolor="black", hatch="//")
                labels.append("FAILED")
            elif outcome == PASSED:
                ax.barh(row, length, 0.6, color=plotting.SHADES[0], edgecolor="black")
                labels.append("passed: small" if self._is_significant[row] else PASSED)
            else:
                labels.append(NOT_MADE)
            if check.is_made:
                ax.plot(length, row, ">" if length == _LONGEST_BAR else "o", color="black", ms=4)
        rows = np.arange(len(labels))
        ax.set_yticks(rows, [name.capitalize() for name in self.names])
        ax.set(xlim=(-0.2, _LONGEST_BAR + 0.3), ylim=(rows.size - 0.5, -0.5))
        ax.set_xticks(np.arange(0, _LONGEST_BAR + 1, 2))
        ax.set(xlabel="Significance after trials (sigma)", ylabel="Check")
        outcomes = ax.secondary_yaxis("right")
        outcomes.set_yticks(rows, labels)
        outcomes.tick_params(length=0)
        return ax


def names_with(found: PolarizationChecks, outcome: str) -> list[str]:
    """The checks that had one outcome."""
    return [name for name, own in zip(found.names, found.outcome, strict=True) if own == outcome]


def _outcome(check: Check, is_significant: bool) -> str:
    if not check.is_made:
        return NOT_MADE
    return FAILED if is_significant and not check.is_small else PASSED


def _attempt(name: str, make: Callable[[], Finding]) -> Check:
    """A check's row, which gives the reason if the events do not allow it."""
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            finding = make()
    except InsufficientDataError as error:
        finding = Finding(np.nan, str(error))
    else:
        if np.isnan(finding.log_p):
            finding = Finding(np.nan, "these events give it no error to test with")
    return Check(name, _ADVICE[name], *finding)


def _require_result_of(events: PolarimetricEventList, result: object) -> None:
    if not isinstance(result, Amplitudes):
        raise InvalidArgumentError(
            "result must be a PolarimetricLagSpectrum or a ComponentPolarization; "
            f"got {type(result).__name__}"
        )
    require_same_events(result, Segments(Observation.of(events), result.dt, result.segment_size))
