"""Filters whose output at each event is the best estimate of one component, free of the others.

The best estimate of component c has the gain P_c / P_total, and its sum with y responds to every
component's slope through a matrix M. The filters here are those estimates mixed by the inverse of
M, so each sum is already the joint solution, and its per-event variance has the others free.
"""

import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..fourier.reference import Filter
from ..fourier.segments import Segments
from ..lags.amplitudes import chi_square
from ..lags.engine.mean_pass import Cuts
from ..lags.engine.sums import LagSums, lag_sums
from ..support.parallel import chunks, map_ordered
from .components import FluxModel
from .flux.shapes import Grid

NOISE_DETECTED = 16.25  # χ² with 4 degrees of freedom at 3 sigma


class _Terms(NamedTuple):
    """By segment (s), component (c) and frequency bin (k)."""

    spectra: np.ndarray  # (s, c, k)
    base: np.ndarray  # (s, c, k): a template's gain for each unit of precision
    own: np.ndarray  # (s, k): the precision of the polarimeter's flux
    others: list[np.ndarray]  # (s, k): each telescope's, times the conjugate of its transfer
    guided: np.ndarray  # (s, c, k): what those add to ``own`` for each component


class Templates(threading.local):
    """The last of the components is a guard, which takes up a noise whose lag is not constant."""

    def __init__(self, model: FluxModel, grid: Grid, all_pairs: bool) -> None:
        self.model, self.grid, self._all_pairs = model, grid, all_pairs
        lorentzians = model.lorentzians
        nodes, self._node = lorentzians.nodes(model.drift)
        spectra, noise = lorentzians.spectra(grid, nodes), lorentzians.order == 0
        guard = spectra[:, noise].sum(axis=1) * grid.freq / (grid.freq + lorentzians.center)
        self._table = np.concatenate([spectra, guard[:, None]], axis=1)
        self._like = np.r_[np.arange(noise.size), np.argmax(noise * lorentzians.power)]
        self._last: tuple[slice, _Terms] | None = None

    def terms(self, which: slice) -> _Terms:
        """Each thread keeps those of its latest batch."""
        if self._last is None or self._last[0] != which:
            self._last = which, self._terms(which)
        return self._last[1]

    def _terms(self, which: slice) -> _Terms:
        noise, spectra = self.model.noise, self._table[self._node[which]]
        own = noise.inverse(which) / (1 if self._all_pairs else 1 + noise.excess[which, None])
        total, precision, others = spectra[:, :-1].sum(axis=1), own, []
        guided = np.zeros((len(own), len(self._like), 1))
        for guide in self.model.guides:
            rows, inverse = guide.telescope.rows(which), np.zeros(own.shape)
            local = guide.telescope.covered[rows] - which.start
            inverse[local] = (own[local] > 0) / (guide.telescope.noise[rows, None] + guide.excess)
            transfer = guide.transfer @ spectra[:, :-1] / total
            others.append(transfer.conj() * inverse)
            precision = precision + np.abs(transfer) ** 2 * inverse
            guided = guided + others[-1][:, None] * guide.transfer[self._like, None]
        base = spectra / (1 + total * precision)[:, None]
        if others:
            base = base * (own[:, None] + guided).conj() / np.where(own > 0, precision, 1)[:, None]
        return _Terms(spectra, base, own, others, guided)

    def matrices(self) -> np.ndarray:
        """M, as the part from the polarimeter's own flux and the part from other telescopes."""

        def work(which: slice) -> np.ndarray:
            t = self._terms(which)
            left = t.base * self.grid.sizes * self.model.noise.brightness[which, None, None]
            seen = (t.spectra * t.own[:, None], t.spectra * t.guided)
            return np.array([np.sum(left @ np.swapaxes(part, 1, 2), axis=0) for part in seen])

        return np.sum(list(map_ordered(work, chunks(0, self._node.size, 256))), 0) / self._node.size


@dataclass(frozen=True, eq=False)
class _Unmixed(Filter):
    """A mix of the templates that responds to one component alone."""

    templates: Templates
    mix: np.ndarray
    component: int

    def _gains(self, which: slice) -> tuple[_Terms, np.ndarray, np.ndarray]:
        """The terms, this filter's base, and its gain on a reference over the overall mean."""
        terms, brightness = (
            self.templates.terms(which),
            self.templates.model.noise.brightness[which],
        )
        base = self.mix @ terms.base
        return terms, base, base * terms.own / np.where(brightness > 0, brightness, 1)[:, None]

    def apply(self, amplitudes: np.ndarray, which: slice) -> np.ndarray:
        (terms, base, gain), grid = self._gains(which), self.templates.grid
        passed = amplitudes * grid.spread(2 * grid.dt * gain)[:, None]
        for guide, weight in zip(self.templates.model.guides, terms.others, strict=True):
            rows = guide.telescope.rows(which)
            local = guide.telescope.covered[rows] - which.start
            theirs = grid.spread(2 * grid.length * base[local] * weight[local])
            passed[local] += (theirs * guide.telescope.amplitudes(rows, grid))[:, None]
        return passed

    def gain(self, which: slice) -> np.ndarray:
        return 2 * self.templates.grid.dt * self._gains(which)[2] @ self.templates.grid.sizes

    def response(self, which: slice) -> np.ndarray:
        terms, base, gain = self._gains(which)
        spectrum = terms.spectra[:, self.component] * self.templates.grid.sizes
        return np.sum(
            np.array([gain, base * terms.guided[:, self.component]]).real * spectrum, axis=2
        )


def _inverse(matrix: np.ndarray) -> np.ndarray:
    scale = np.maximum(np.abs(np.diag(matrix)), 1e-300) ** -0.5
    return scale[:, None] * np.linalg.pinv(scale[:, None] * matrix * scale, 1e-12) * scale


class ComponentSums(NamedTuple):
    """The sums of every filter, and for each of the names, which is its own; -1 for none."""

    sums: LagSums
    plain: np.ndarray
    guarded: np.ndarray
    transfer_err: np.ndarray  # by name: the relative error that other telescopes' transfers add

    def chosen(self, guard: bool) -> LagSums:
        """One filter for each name, with NaN for those that were not found."""
        index, sums = self.guarded if guard else self.plain, self.sums
        return replace(
            sums, **{n: getattr(sums, n).filters(index) for n in ("sky", "own", "parts")}
        )

    def noise_chi2(self, is_noise: np.ndarray) -> float:
        """The best evidence that the polarisation follows a noise component."""
        sums = self.chosen(guard=False)
        frames = (sums.sky, sums.own)[: 1 + sums.stretches.several]
        chi2 = [chi_square(frame.signal, frame.noise)[is_noise] for frame in frames]
        return float(np.nan_to_num(chi2).max(initial=0))


def component_sums(
    segments: Segments, model: FluxModel, cuts: Cuts, all_pairs: bool, silent: bool
) -> ComponentSums:
    """The lag spectrum's sums, through the templates."""
    grid, order = Grid.of(segments.length, segments.dt), model.lorentzians.order
    templates, count = Templates(model, grid, all_pairs), order.size
    own, guided = templates.matrices()
    plain = np.pad(_inverse((own + guided)[:-1, :-1]), (0, 1))
    mixes = [(plain[c], c) for c in model.place if c >= 0]
    first = np.where(model.place >= 0, np.cumsum(model.place >= 0) - 1, -1)
    second = first.copy()
    for name, c in enumerate(model.place):
        if c >= 0 and order[c] and not order.all():
            second[name] = len(mixes)
            mixes.append((_inverse(own + guided)[c], c))
    filters = [_Unmixed(grid.band, templates, mix, c) for mix, c in mixes]
    worst = np.zeros(count)
    for guide in model.guides:
        worst = np.fmax(worst, guide.transfer_err / np.abs(guide.transfer))
    errors = np.r_[np.abs(np.diag(plain @ guided))[:count] * worst, np.nan][model.place]
    return ComponentSums(
        lag_sums(segments, filters, cuts, all_pairs, silent), first, second, errors
    )
