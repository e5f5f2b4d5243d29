"""A search for a pulse, from periods of hours to milliseconds."""

import dataclasses
import functools
import math

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ... import significance
from ...caveats import with_caveats
from ...events.eventlist import PolarimetricEventList
from ...events.observation import Observation
from ...exceptions import InsufficientDataError
from ...journal import columns, numbers
from ...journal.table import Column, JournalTable, Printable
from ...journal.text import escape
from ...storage.migrations import State
from ...storage.results import Result
from ...support import checks, plotting
from ...timing.ephemeris import Ephemeris
from . import candidates, doubts, plan, plot, transform
from .candidates import Candidate, Findings
from .follow_up import Spin, check_f1_window, follow_up, is_in_events
from .peaks import Spectra
from .spectrum import make_spectra
from .transform import ExpectedRate

_SUMMED_HARMONICS = 4  # by default
_LONG_GAP = 43200.0  # seconds
_FEWEST_EVENTS = 30  # in a visit


class PulseSearch(Result, Printable):
    """Search the flux for a pulse, allowing for gaps, red noise, the dither and the trials.

    Parameters
    ----------
    events : PolarimetricEventList
        Of one detector or several, best with barycentred times. A background is ignored.
    freq_range : (float, float), optional
        In Hz. By default from ten cycles in the span to 64 Hz. It starts no lower than four cycles
        in the span, and may reach 2,000 Hz, or 2e9 cycles in the good time if that is less.
    n_harmonics : int, optional
        Harmonics in Z², up to 8. By default the search sums up to four, and the H-test chooses how
        many ``z_squared`` has.
    f1_window : float
        How far from zero to look for the frequency's derivative, in Hz/s, once a pulse is found.

    Attributes
    ----------
    frequency, frequency_err : float
        Of the fundamental at the middle of the observation, in Hz; NaN if there is no pulse. For a
        pulse that is smeared, as by a binary orbit, they are the middle and the half-width of
        the range of frequencies at which it is seen.
    z_squared : float
        Z² with ``n_harmonics`` harmonics, which is not divided by the red noise. For a smeared
        pulse it is what its strongest harmonic adds up to over short segments.
    n_harmonics : int
        Zero if there is no pulse.
    sigma : float
        The pulse's significance against the noise at its frequency, after all trials. A pulse is
        claimed above 3.3 sigma, a chance of 0.1%. Zero if there is none.
    smeared : bool
        Whether the frequency moves too much for ``ephemeris`` to fold the pulse as it is.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.VariableSource(sp.Pulsation(0.25), pd=0.1)
    >>> events = sp.simulate_observation(source, 2000, 10, rng=1)
    >>> events.timeref = "solarsystem"  # nothing moves in the simulation
    >>> round(sp.PulseSearch(events, (0.01, 2)).frequency, 4)
    0.25
    """

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        freq_range: ArrayLike | None = None,
        *,
        n_harmonics: int | None = None,
        f1_window: float = 0,
    ) -> None:
        if n_harmonics is not None:
            n_harmonics = checks.integer("n_harmonics", n_harmonics, 1, plan.MOST_HARMONICS)
        f1_window = checks.number("f1_window", f1_window, "Hz/s", low=0)
        observation = Observation.of(events, subtract=False)
        low, high = plan.checked_range(freq_range, observation.gti)
        span = plan.longest_span(observation.gti)
        check_f1_window(f1_window, span)

        time = _good_times(observation)
        trend = transform.slow_rate(time, observation.gti)
        summed = n_harmonics or _SUMMED_HARMONICS
        plans = plan.segmentations(span, low, high, summed)
        spectra = _spectra(time, observation.gti, trend, plans, drift=f1_window * span)
        is_real = functools.partial(is_in_events, observation)
        findings = candidates.find(spectra, low, high, summed, is_real)
        spin = _best_spin(observation, trend, findings, n_harmonics, f1_window)
        rows = _rows(findings, spin, low, high)

        if spin is None:
            doubts.about_no_pulse(rows, findings)
        else:
            doubts.about_pulse(spin, findings, span, low)
        doubts.about_times(observation, spin, high)

        self.settings = {
            "freq_range": [low, high],
            "n_harmonics": n_harmonics,
            "f1_window": f1_window,
        }
        self.provenance = observation.provenance
        self.frequency = spin.ephemeris.f0 if spin else math.nan
        self.frequency_err = spin.frequency_err if spin else math.nan
        self.z_squared = spin.z_squared if spin else math.nan
        self.n_harmonics = spin.n_harmonics if spin else 0
        self.sigma = float(significance.sigma(rows[0].log_p)) if spin else 0.0
        self.smeared = spin is not None and spin.smeared
        self._ephemeris = spin.ephemeris if spin else None
        self._rows = rows
        self._view = plot.view_of(spectra, low, high)

    @property
    def ephemeris(self) -> Ephemeris | None:
        """The pulse's spin, with its epoch at the middle; None if no pulse stands out."""
        return self._ephemeris

    def _journal_table(self) -> JournalTable:
        table = self.to_table()
        frequencies = [numbers.plain(one, 5) for one in table["frequency"]]
        periods = [numbers.plain(one, 5) for one in table["period"]]
        if self._ephemeris is not None:  # which is the first row
            frequencies[0] = numbers.measured(self.frequency, self.frequency_err)
            periods[0] = numbers.measured(
                1 / self.frequency, self.frequency_err / self.frequency**2
            )
        listed = [
            Column("Peak", [escape(kind) for kind in table["kind"]]),
            Column("Frequency", frequencies, "Hz"),
            Column("Period", periods, "s"),
            columns.significance(table["sigma"]),
        ]
        low, high = (numbers.plain(end) for end in self.settings["freq_range"])
        caption = f"Peaks of the flux from {low} to {high} Hz. The significance is after trials."
        if self._ephemeris is None:
            caption += " No pulse stands out."
        return JournalTable(listed, caption)

    def to_table(self) -> Table:
        """The candidates: the pulse first if there is one, and then the rest by significance.

        Returns
        -------
        astropy.table.Table
            ``kind`` is "pulse", "harmonic", "orbit alias", "sideband" (other power beside the
            pulse), "dither", "orbit harmonic", "broad peak" (a QPO), "other period" or "outside
            the range". ``sigma`` is after trials. ``rms`` is the fractional rms within one Fourier
            bin of segments of ``segment_size``, and so a lower limit.
        """
        frequency = np.array([row.frequency for row in self._rows])
        return self._table(
            {
                "frequency": (frequency, "Hz"),
                "period": (1 / frequency, "s"),
                "kind": (np.array([row.kind for row in self._rows], dtype="U17"), ""),
                "sigma": (significance.sigma([row.log_p for row in self._rows]), ""),
                "rms": ([row.rms for row in self._rows], ""),
                "segment_size": ([row.segment_size for row in self._rows], "s"),
            }
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the power spectrum with its noise, and mark the candidates.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default new ones.

        Returns
        -------
        matplotlib.axes.Axes
        """
        panel = plotting.panels(ax, 1)[0]
        table = self.to_table()
        plot.draw(panel, self._view, np.asarray(table["frequency"]), np.asarray(table["kind"]))
        return panel

    def _describe(self) -> str:
        if self._ephemeris is None:
            low, high = self.settings["freq_range"]
            return f"no pulse with a period from {1 / high:.3g} to {1 / low:,.6g} s"
        digits = max(1 - math.floor(math.log10(self.frequency_err)), 0)
        pulse = "a smeared pulse" if self.smeared else "a pulse"
        return (
            f"{pulse} at {self.frequency:.{digits}f} ± {self.frequency_err:.{digits}f} Hz "
            f"({1 / self.frequency:.6g} s), Z² = {self.z_squared:,.1f}, {self.sigma:.1f} sigma"
        )

    def _pack(self) -> State:
        spin = None
        if self._ephemeris is not None:
            spin = {key: getattr(self._ephemeris, key) for key in ("epoch", "f0", "f1", "mjdref")}
        return {
            "_spin": spin,
            "_candidates": [row._asdict() for row in self._rows],
            "_view": self._view._asdict(),
        }

    def _unpack(self, state: State) -> None:
        self._ephemeris = None if state["_spin"] is None else Ephemeris(**state["_spin"])
        self._rows = [Candidate(**row) for row in state["_candidates"]]
        self._view = plot.View(**state["_view"])


def _good_times(observation: Observation) -> np.ndarray:
    """The times within the GTIs, which are copied only if some are not."""
    parts = observation.good_chunks()
    if sum(part.stop - part.start for part in parts) == observation.time.size:
        return observation.time
    return np.concatenate([observation.time[part] for part in parts])


def _spectra(
    time: np.ndarray,
    gti: np.ndarray,
    trend: ExpectedRate,
    plans: list[plan.Segmentation],
    drift: float,
) -> Spectra:
    each = make_spectra(time, gti, trend, plans) if time.size >= _FEWEST_EVENTS else []
    if not each or max(one.plan.top for one in each) < plans[-1].top:
        raise InsufficientDataError(
            f"{time.size:,} events are too few to search for a pulse at these frequencies; "
            "use more events, or a freq_range that ends lower"
        )
    gaps = gti[1:, 0] - gti[:-1, 1]
    filled = gti[-1, 1] - gti[0, 0] - gaps[gaps > _LONG_GAP].sum()
    return Spectra(each, line_width=1 / filled, drift=drift)


def _best_spin(
    observation: Observation,
    trend: ExpectedRate,
    findings: Findings,
    n_harmonics: int | None,
    f1_window: float,
) -> Spin | None:
    """The pulse in the visit that shows it best."""
    if findings.pulse is None:
        return None
    spins = []
    for gti in plan.visits(observation.gti):
        visit = dataclasses.replace(observation, gti=gti)
        if visit.count_source_events() >= 2:
            spins.append(follow_up(visit, trend, findings.pulse, n_harmonics, f1_window))
    return max(spins, key=lambda spin: spin.z_squared)


def _rows(findings: Findings, spin: Spin | None, low: float, high: float) -> list[Candidate]:
    """The table's rows, with the pulse first."""
    if spin is None or findings.pulse is None:
        return candidates.listed(findings, None, low, high)
    peak = findings.pulse.peak
    fundamental = peak._replace(frequency=findings.pulse.frequency)
    first = Candidate(
        frequency=spin.ephemeris.f0,
        kind=candidates.PULSE,
        log_p=findings.after_trials(peak.log_p),
        rms=fundamental.rms,
        segment_size=peak.spectrum.plan.length,
    )
    return [first, *candidates.listed(findings, spin.ephemeris.f0, low, high)]
