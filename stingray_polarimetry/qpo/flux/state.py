"""A fit of the flux as it goes on, and the steps that improve it."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...binned.edges import equal_shares
from ...fourier.brightness import PowerHistory
from ...fourier.segments import Segments
from ...significance import DETECTION_SIGMA
from . import fitting
from .biphase import biphase
from .fitting import PEAK_SIGMA, Averages, Fit
from .peaks import fundamental, names, search
from .periodograms import FEWEST_SEGMENTS, Periodograms
from .shapes import Lorentzians
from .tracking import REACH, track
from .transfer import ExternalReference

_MOST_PEAKS = 6
_ROUNDS = 4  # of tracking and refitting
_SETTLED = 0.95  # a round that narrows the QPO by less than this is the last
_CELLS = 200  # of time, in which the rms is compared


class Request(NamedTuple):
    """The options of `FluxComponents`."""

    near: float | None  # a rough frequency for the QPO
    harmonic: bool
    subharmonic: bool
    n_noise: int | None
    tracked: bool
    silent: bool


class Lost(IntEnum):
    """Why a segment is left out of the fit."""

    KEPT = 0
    ABSENT = 1
    TOO_SLOW = 2  # for the segments' length
    TOO_FAST = 3  # for their time bins


@dataclass
class Decomposition:
    """The state of a fit as it goes on."""

    data: Periodograms  # in which the segments that are lost have no precision
    n_noise: int | None
    averages: Averages
    fit: Fit
    drift: np.ndarray  # each segment's centroid over the mean; 1 where it is lost
    lost: np.ndarray  # a `Lost` for each segment
    references: list[ExternalReference] = field(default_factory=list)
    unfitted: float | None = None  # the frequency of a peak that the model lacks
    at_reach: bool = False  # the track went as far as `track` may go
    renamed: bool = False  # the QPO is not the peak that was found, but another of its series

    @classmethod
    def of(
        cls, data: Periodograms, n_noise: int | None, averages: Averages, peaks: Lorentzians
    ) -> "Decomposition":
        """A first fit, with no drift."""
        fit = fitting.fit_with_noise(averages, peaks, n_noise)
        n_segments = data.time.size
        return cls(data, n_noise, averages, fit, np.ones(n_segments), np.zeros(n_segments, int))

    @property
    def has_qpo(self) -> bool:
        """The peak that was found vouches for the rest, which may be narrower or broader."""
        return self.renamed or names.is_peak(self.fit, self.data.grid, 1)

    def refit(self, model: Lorentzians, choose_noise: bool) -> None:
        """With weights from ``model``, and starting from it."""
        self.averages = fitting.average(self.data, model, self.drift)
        if choose_noise:
            peaks = model.only(model.order > 0)
            self.fit = fitting.fit_with_noise(self.averages, peaks, self.n_noise)
        else:
            self.fit = fitting.fit(self.averages, model)

    def set_track(
        self,
        data: Periodograms,
        model: Lorentzians,
        centers: np.ndarray,
        lost: np.ndarray,
        choose_noise: bool,
    ) -> bool:
        """Refit along a track in Hz, unless too few segments are left. Tell if that was done."""
        precision = np.where(lost == Lost.KEPT, data.noise.precision, 0)
        if np.count_nonzero(precision) < FEWEST_SEGMENTS:
            return False
        mean = np.average(centers, weights=precision)
        self.data = replace(data, noise=data.noise._replace(precision=precision))
        self.drift = np.where(lost == Lost.KEPT, centers / mean, 1)
        self.lost = lost
        self.refit(model.centered_on(mean), choose_noise)
        return True

    def follow(self) -> None:
        """Track the QPO and refit, in turns, until the peak stops narrowing."""
        if not self.fit.model.order.any():
            return
        for _ in range(_ROUNDS):
            before = self.fit.model
            centers = track(self.data, before, self.references)
            if centers is None:
                return
            farthest = np.abs(np.log(centers / before.center)).max()
            self.at_reach = bool(farthest > REACH - 2 * before.step)
            mean = np.average(centers, weights=self.data.noise.precision)
            self.drift = centers / mean
            self.refit(before.centered_on(mean), choose_noise=False)
            if self.fit.model.width[0] > _SETTLED * before.width[0]:
                return

    def prune(self) -> None:
        """Choose the noise afresh, and drop a weak harmonic, then a weak QPO."""
        self.refit(self.fit.model, choose_noise=True)
        self.drop_weak_harmonic()
        model = self.fit.model
        if model.order.any() and self.fit.snr[0] < PEAK_SIGMA:
            self.drift = np.ones(self.drift.size)
            self.refit(model.only(model.order == 0), choose_noise=True)

    def drop_weak_harmonic(self) -> None:
        """One that is likely, but too weak for a name, stays: its power is not the noise's."""
        model = self.fit.model
        index = model.index_of(2)
        if index < 0:
            return
        least = PEAK_SIGMA if self.fit.at_bound[index] else DETECTION_SIGMA
        if self.fit.snr[index] < least:
            self.refit(model.only(np.arange(model.order.size) != index), choose_noise=True)

    def add_peaks(self, request: Request) -> bool:
        """Fit the peaks that the residuals show, as far as is asked. Tell if there were any."""
        added = False
        self.unfitted = None
        while self.has_qpo and (candidate := search.next_peak(self.averages, self.fit.model)):
            peaks = candidate.model.only(candidate.model.order > 0)
            averages = fitting.average(self.data, candidate.model, self.drift)
            fit = fitting.fit_with_noise(averages, peaks, self.n_noise)
            new = peaks.order.size - 1
            if not search.is_confirmed(fit, new):
                break
            is_asked = request.harmonic
            if request.subharmonic and peaks.index_of(0.5) == new:
                is_asked = True
            if not is_asked or peaks.order.size > _MOST_PEAKS:
                self.unfitted = fit.model.order[new] * fit.model.center
                break
            self.refit(fit.model.about(0), choose_noise=False)
            added = True
        if added:
            self.drop_weak_harmonic()
        return added

    def choose_fundamental(self, segments: Segments, request: Request) -> None:
        """Make the right one of the peaks the QPO. One below it that is not locked is set free."""
        model = self.fit.model
        unlocked = np.zeros(model.order.size, dtype=bool)

        def is_unlocked(lower: int, upper: int) -> bool:
            pair = (lower, upper)
            measured = biphase(segments, self.data, model, self.drift, pair, request.silent)
            unlocked[lower] = measured.unlocked
            return measured.unlocked

        index = fundamental.choose(model, request.near, request.subharmonic, is_unlocked)
        if unlocked.any() and np.ptp(self.drift) == 0:
            model = replace(model, steady=model.steady | unlocked)
        self.renamed = index > 0
        if self.renamed or unlocked.any():
            self.refit(model.about(index), choose_noise=False)

    def stationarity(self) -> np.ndarray:
        r"""For each component, what is left of an amplitude if its fractional rms changes.

        In a cell of time, the least-squares estimate of a component's power, over the model's, is

        .. math:: 1 + \sum w P_c (C - P) \Big/ \sum w P_c^2

        for the cospectrum C, its weight w and the whole model P. The sums are over the cell's
        segments and frequencies. `PowerHistory.rms_stationarity` then compares the cells.
        """
        data = self.data
        model = self.fit.model
        nodes, node_of_segment = model.nodes(self.drift)
        spectra_of_node = model.spectra(data.grid, nodes)
        n_segments = node_of_segment.size
        information = np.zeros((n_segments, model.order.size))  # the denominator
        excess = np.zeros((n_segments, model.order.size))  # the numerator
        for rows in np.array_split(np.arange(n_segments), n_segments // 1024 + 1):
            spectra = spectra_of_node[node_of_segment[rows]]
            total = spectra.sum(axis=1)
            inverse = data.noise.inverse(rows)
            weight = inverse**2 / ((total * inverse + 1) ** 2 + data.noise.excess[rows, None])
            weighted = spectra * (data.grid.sizes * weight)[:, None]
            information[rows] = np.einsum("sck,sck->sc", weighted, spectra)
            excess[rows] = np.einsum("sck,sk->sc", weighted, data.cospectrum[rows] - total)

        starts = equal_shares(data.noise.precision, min(_CELLS, n_segments))
        sizes = np.diff(starts, append=n_segments)
        counts = np.add.reduceat(data.noise.brightness, starts)
        information = np.add.reduceat(information, starts)
        power = information + np.add.reduceat(excess, starts)
        histories = [
            PowerHistory(sizes, counts, information[:, c], power[:, c : c + 1])
            for c in range(model.order.size)
        ]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.array([history.rms_stationarity()[0] for history in histories])
