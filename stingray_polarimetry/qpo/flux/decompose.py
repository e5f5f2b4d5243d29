"""From periodograms to a model: search, fit, track, and keep only what is really there."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...binned.edges import equal_shares
from ...fourier.brightness import History
from ...fourier.segments import Segments
from . import fitting, transfer
from .fitting import Averages, Fit
from .periodograms import Periodograms
from .shapes import Lorentzians
from .telescopes import Telescope
from .tracking import track
from .transfer import Guide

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
    guides: list[Guide] = field(default_factory=list)

    def refit(self, model: Lorentzians, choose_noise: bool) -> None:
        """With weights from ``model``, and starting from it."""
        self.averages = fitting.average(self.data, model, self.drift)
        if choose_noise:
            peaks = model.only(model.order > 0)
            self.fit = fitting.fit_with_noise(self.averages, peaks, self.n_noise)
        else:
            self.fit = fitting.fit(self.averages, model)

    def follow(self) -> None:
        """Track and refit in turns."""
        for _ in range(_ROUNDS if self.fit.model.order.any() else 0):
            before = self.fit.model
            if (centers := track(self.data, before, self.guides)) is None:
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

    def evenness(self) -> np.ndarray:
        """For each component, what is left of an amplitude if its fractional rms changes."""
        data, model, noise = self.data, self.fit.model, self.data.noise
        nodes, node = model.nodes(self.drift)
        table, sums = model.spectra(data.grid, nodes), np.zeros((2, node.size, model.order.size))
        for rows in np.array_split(np.arange(node.size), node.size // 1024 + 1):
            spectra, inverse = table[node[rows]], noise.inverse(rows)
            total = spectra.sum(axis=1)
            weight = inverse**2 / ((total * inverse + 1) ** 2 + noise.excess[rows, None])
            weighted = spectra * (data.grid.sizes * weight)[:, None]
            sums[0, rows] = np.einsum("sck,sck->sc", weighted, spectra)
            sums[1, rows] = np.einsum("sck,sk->sc", weighted, data.cospectrum[rows] - total)
        starts = equal_shares(noise.precision, min(_CELLS, node.size))
        lever, excess = np.add.reduceat(sums, starts, axis=1)
        sizes, counts = np.diff(starts, append=node.size), np.add.reduceat(noise.brightness, starts)
        with np.errstate(divide="ignore", invalid="ignore"):
            histories = (
                History(sizes, counts, own, (own + more)[:, None])
                for own, more in zip(lever.T, excess.T, strict=True)
            )
            return np.array([history.rms_evenness()[0] for history in histories])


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

    def compare() -> None:
        shared = data.grid, data.noise, state.fit.model, state.drift
        pairs = zip(others, crossed, strict=True) if state.fit.model.order.size else ()
        state.guides = [transfer.measure(other, cross, *shared) for other, cross in pairs]

    if tracked:
        state.follow()
    if tracked and others:
        compare()
        state.follow()
    state.prune()
    compare()
    return state
