"""From periodograms to a model: search, fit, track, and keep only what is really there."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...binned.edges import equal_shares
from ...fourier.brightness import PowerHistory
from ...fourier.segments import Segments
from . import fitting, transfer
from .fitting import Averages, Fit
from .periodograms import Periodograms
from .shapes import Lorentzians
from .telescopes import Telescope
from .tracking import track
from .transfer import ExternalReference

PEAK_SIGMA = 5.0  # a fit finds up to about 3.6 in pure noise
_ROUNDS = 4  # of tracking and refitting
_SETTLED = 0.95  # a round that narrows the QPO by less than this is the last
_CELLS = 200  # of time, in which the rms is compared


@dataclass
class Decomposition:
    """The state of a fit as it goes on."""

    data: Periodograms
    n_noise: int | None
    averages: Averages
    fit: Fit
    drift: np.ndarray  # each segment's centroid over the mean
    references: list[ExternalReference] = field(default_factory=list)

    def refit(self, model: Lorentzians, choose_noise: bool) -> None:
        """With weights from ``model``, and starting from it."""
        self.averages = fitting.average(self.data, model, self.drift)
        if choose_noise:
            peaks = model.only(model.order > 0)
            self.fit = fitting.fit_with_noise(self.averages, peaks, self.n_noise)
        else:
            self.fit = fitting.fit(self.averages, model)

    def follow(self) -> None:
        """Track the QPO and refit, in turns, until the peak stops narrowing."""
        if not self.fit.model.order.any():
            return
        for _ in range(_ROUNDS):
            before = self.fit.model
            centers = track(self.data, before, self.references)
            if centers is None:
                return
            mean = np.average(centers, weights=self.data.noise.precision)
            self.drift = centers / mean
            self.refit(replace(before, center=mean), choose_noise=False)
            if self.fit.model.width[0] > _SETTLED * before.width[0]:
                return

    def prune(self) -> None:
        """Choose the noise afresh, and drop a weak harmonic, then a weak QPO."""
        self.refit(self.fit.model, choose_noise=True)
        for order in (2, 1):
            model = self.fit.model
            if (self.fit.snr[model.order == order] < PEAK_SIGMA).any():
                if order == 1:
                    self.drift = np.ones(self.drift.size)
                self.refit(model.only(model.order < order), choose_noise=True)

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


def decompose(
    data: Periodograms,
    segments: Segments,
    others: Sequence[Telescope],
    near: float | None,
    harmonic: bool,
    n_noise: int | None,
    tracked: bool,
) -> Decomposition:
    """``near`` is a rough frequency for the QPO."""
    averages = fitting.first_average(data)
    fit = fitting.fit_with_noise(averages, fitting.find_peaks(averages, near, harmonic), n_noise)
    state = Decomposition(data, n_noise, averages, fit, np.ones(data.time.size))
    crossed = [transfer.cross_spectra(other, segments, data.grid) for other in others]

    def measure_references() -> None:
        model = state.fit.model
        state.references = [
            transfer.measure(other, cross, data.grid, data.noise, model, state.drift)
            for other, cross in zip(others, crossed, strict=True)
            if model.order.size
        ]

    if tracked:
        state.follow()
    if tracked and others:  # other telescopes sharpen the track, once their transfers are known
        measure_references()
        state.follow()
    state.prune()
    measure_references()
    return state
