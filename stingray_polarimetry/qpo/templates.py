r"""Filters whose output at each event is the best estimate of one component, free of the others.

The flux is a sum of components with the power spectra :math:`P_c`, seen through a noise N. The best
estimate of one component, its template, is the flux through the Wiener filter

.. math:: g_c = \frac{P_c}{\sum_d P_d + N}

Components overlap in frequency, so the cross sum of one template responds to the slope of the
polarisation on every component, through the matrix

.. math:: M_{cd} = \sum_\nu g_c P_d / N

summed over the segments too. N is white, and goes as one over a segment's brightness, so the code
weights by the brightness in its place: a constant factor in M cancels.

The filters here are the templates mixed by the inverse of M. Each cross sum is then already the
joint solution, and its noise has the other components free. See "Components" on the manual's Method
page.

Other telescopes add their flux, each weighted by its signal-to-noise. The code works with the
precision 1 / N, since those of independent references add.
"""

import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..fourier.reference import Filter
from ..fourier.segments import Segments
from ..lags.engine.cuts import Cuts
from ..lags.engine.sums import LagSums, lag_sums
from ..support.covariance import chi_square
from ..support.parallel import chunks, map_ordered
from .flux.model import FluxModel
from .flux.shapes import Grid

NOISE_DETECTED = 16.25  # χ² with 4 degrees of freedom at 3 sigma


class _Terms(NamedTuple):
    """Arrays by segment (s), component (c) and frequency bin (k)."""

    spectra: np.ndarray  # (s, c, k): P_c
    gain_per_precision: np.ndarray  # (s, c, k): a template's gain on a reference of precision 1
    own_precision: np.ndarray  # (s, k): of the polarimeter's flux
    external_weights: list[np.ndarray]  # (s, k): a telescope's precision times conj(transfer)
    external_precision: np.ndarray  # (s, c, k): what those add for each component


class Templates(threading.local):
    """The components' templates, and after them one nuisance template.

    If the lag behind the broad-band noise changes with frequency, the noise's own template cannot
    take up all of its signal, and the rest would leak into the QPO. The nuisance template is the
    noise times ν / (ν + centroid), which takes up that rest.
    """

    def __init__(self, model: FluxModel, grid: Grid, all_pairs: bool) -> None:
        self.model = model
        self.grid = grid
        self._all_pairs = all_pairs
        lorentzians = model.lorentzians
        nodes, self._node_of_segment = lorentzians.nodes(model.drift)
        spectra = lorentzians.spectra(grid, nodes)
        is_noise = lorentzians.order == 0
        nuisance = spectra[:, is_noise].sum(axis=1) * grid.freq / (grid.freq + lorentzians.center)
        self._spectra = np.concatenate([spectra, nuisance[:, None]], axis=1)
        # In another telescope, the nuisance template looks like the strongest noise component.
        strongest_noise = np.argmax(is_noise * lorentzians.power)
        self._transfer_index = np.r_[np.arange(is_noise.size), strongest_noise]
        self._latest: tuple[slice, _Terms] | None = None

    def terms(self, which: slice) -> _Terms:
        """Those of some segments. Each thread keeps its latest, since every filter asks again."""
        if self._latest is None or self._latest[0] != which:
            self._latest = which, self._terms(which)
        return self._latest[1]

    def _terms(self, which: slice) -> _Terms:
        r"""The templates' gains in some segments, for all the references together.

        A telescope sees the flux through its transfer function T, with the noise :math:`N_t`. The
        joint reference weights each by :math:`\bar{T}^* / N_t`, where the bar is a mean over the
        components, by their power. Its precision, and its response to component c, are

        .. math::

            \Lambda = 1 / N + \sum_t |\bar{T}|^2 / N_t, \qquad
            R_c = 1 / N + \sum_t \bar{T}^* T_c / N_t

        The Wiener gain, for a reference that has already been weighted by its precision, is

        .. math:: \frac{P_c}{1 + \Lambda \sum_d P_d} \, \frac{R_c^*}{\Lambda}

        With the polarimeter alone the last factor is 1.
        """
        noise = self.model.noise
        spectra = self._spectra[self._node_of_segment[which]]
        components = spectra[:, :-1]
        total = components.sum(axis=1)
        own = noise.inverse(which)
        if not self._all_pairs:  # the other detectors alone have fewer counts
            own = own / (1 + noise.excess[which, None])  # 1 + 1 / (detectors - 1)

        precision = own
        weights = []
        external = np.zeros((len(own), len(self._transfer_index), 1))
        for reference in self.model.references:
            telescope = reference.telescope
            rows = telescope.rows(which)
            covered = telescope.covered[rows] - which.start
            # A telescope's noise is its Poisson level, and any power that the polarimeter lacks.
            their_noise = telescope.noise[rows, None] + reference.excess
            theirs = np.zeros(own.shape)
            theirs[covered] = (own[covered] > 0) / their_noise
            mean_transfer = reference.transfer @ components / total
            weights.append(mean_transfer.conj() * theirs)
            precision = precision + np.abs(mean_transfer) ** 2 * theirs
            transfer = reference.transfer[self._transfer_index, None]
            external = external + weights[-1][:, None] * transfer

        gain = spectra / (1 + total * precision)[:, None]
        if weights:  # undo the phase and size with which each component enters the joint reference
            joint_response = own[:, None] + external
            gain = gain * joint_response.conj() / np.where(own > 0, precision, 1)[:, None]
        return _Terms(spectra, gain, own, weights, external)

    def response_matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """M, as the part from the polarimeter's own flux and the part from other telescopes."""

        def sum_batch(which: slice) -> np.ndarray:
            terms = self._terms(which)
            brightness = self.model.noise.brightness[which, None, None]
            gain = terms.gain_per_precision * self.grid.sizes * brightness
            own = terms.spectra * terms.own_precision[:, None]
            external = terms.spectra * terms.external_precision
            return np.array([np.sum(gain @ np.swapaxes(p, 1, 2), axis=0) for p in (own, external)])

        n_segments = self._node_of_segment.size
        parts = list(map_ordered(sum_batch, chunks(0, n_segments, 256)))
        own, external = np.sum(parts, axis=0) / n_segments
        return own, external


@dataclass(frozen=True, eq=False)
class _Unmixed(Filter):
    """A mix of the templates that responds to one component alone."""

    templates: Templates
    mix: np.ndarray
    component: int

    def _gains(self, which: slice) -> tuple[_Terms, np.ndarray, np.ndarray]:
        """The terms, the gain for each unit of precision, and the gain on the polarimeter's flux.

        The engine divides that flux by its overall mean, and the model by each segment's own.
        """
        terms = self.templates.terms(which)
        brightness = self.templates.model.noise.brightness[which]
        per_precision = self.mix @ terms.gain_per_precision
        own_gain = per_precision * terms.own_precision
        return terms, per_precision, own_gain / np.where(brightness > 0, brightness, 1)[:, None]

    def apply(self, amplitudes: np.ndarray, which: slice) -> np.ndarray:
        terms, per_precision, own_gain = self._gains(which)
        grid = self.templates.grid
        filtered = amplitudes * grid.spread(2 * grid.dt * own_gain)[:, None]
        references = self.templates.model.references
        for reference, weight in zip(references, terms.external_weights, strict=True):
            telescope = reference.telescope
            rows = telescope.rows(which)
            covered = telescope.covered[rows] - which.start
            gain = grid.spread(2 * grid.length * per_precision[covered] * weight[covered])
            filtered[covered] += (gain * telescope.amplitudes(rows, grid))[:, None]
        return filtered

    def gain(self, which: slice) -> np.ndarray:
        _, _, own_gain = self._gains(which)
        return 2 * self.templates.grid.dt * own_gain @ self.templates.grid.sizes

    def response(self, which: slice) -> np.ndarray:
        terms, per_precision, own_gain = self._gains(which)
        spectrum = terms.spectra[:, self.component] * self.templates.grid.sizes
        external_gain = per_precision * terms.external_precision[:, self.component]
        return np.sum(np.array([own_gain, external_gain]).real * spectrum, axis=2)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """The pseudo-inverse, scaled first so that a weak component does not count as singular."""
    scale = np.maximum(np.abs(np.diag(matrix)), 1e-300) ** -0.5
    return scale[:, None] * np.linalg.pinv(scale[:, None] * matrix * scale, 1e-12) * scale


class ComponentSums(NamedTuple):
    """The sums of every filter. The two indices give each name's filter, or -1 if it has none."""

    sums: LagSums
    plain_index: np.ndarray
    nuisance_index: np.ndarray  # where the QPO's peaks are also blind to the nuisance template
    filter_covariance: np.ndarray  # of the filters' outputs, but for a constant factor
    transfer_err: np.ndarray  # by name: the relative error that other telescopes' transfers add

    def by_name(self, nuisance: bool) -> LagSums:
        """One filter for each name, with NaN for the components that were not found."""
        index = self.nuisance_index if nuisance else self.plain_index
        return replace(
            self.sums,
            sky=self.sums.sky.of_filters(index),
            pa_frame=self.sums.pa_frame.of_filters(index),
            quarters=self.sums.quarters.of_filters(index),
        )

    def correlation(self, nuisance: bool) -> np.ndarray:
        """Between the photon noise of those filters. A component that was not found has none."""
        index = self.nuisance_index if nuisance else self.plain_index
        covariance = self.filter_covariance[np.ix_(index, index)]
        errors = np.sqrt(np.diag(covariance).real)
        both_found = np.outer(index >= 0, index >= 0)
        return np.where(both_found, covariance / np.outer(errors, errors), np.eye(index.size))

    def noise_chi2(self, is_noise: np.ndarray) -> float:
        """The best evidence that the polarisation follows a noise component."""
        sums = self.by_name(nuisance=False)
        frames = [sums.sky]
        if sums.blocks.mean_changes:
            frames.append(sums.pa_frame)
        chi2 = [chi_square(frame.cross_sum, frame.noise)[is_noise] for frame in frames]
        return float(np.nan_to_num(chi2).max(initial=0))


def component_sums(
    segments: Segments, model: FluxModel, cuts: Cuts, all_pairs: bool, silent: bool
) -> ComponentSums:
    r"""The lag spectrum's sums, through the templates.

    M is also the covariance of the templates' own outputs. So two filters that mix them with the
    rows a and b have the covariance :math:`a M b^\dagger`.

    Part of a filter's response comes through other telescopes, and is known only as well as their
    transfer functions. That share, times the worst relative error of those, is ``transfer_err``.
    """
    grid = Grid.of(segments.length, segments.dt)
    order = model.lorentzians.order
    templates = Templates(model, grid, all_pairs)
    own, external = templates.response_matrices()
    response = own + external
    plain_mixes = np.pad(_inverse(response[:-1, :-1]), (0, 1))  # with no nuisance template
    nuisance_mixes = _inverse(response)

    # Whether the nuisance template is needed is known only afterwards, so sum both kinds at once.
    found = model.index_of_name >= 0
    filters = [
        _Unmixed(grid.band, templates, plain_mixes[component], component)
        for component in model.index_of_name[found]
    ]
    plain_index = np.where(found, np.cumsum(found) - 1, -1)
    nuisance_index = plain_index.copy()
    has_noise = (order == 0).any()
    for name, component in enumerate(model.index_of_name):
        if found[name] and order[component] > 0 and has_noise:
            nuisance_index[name] = len(filters)
            filters.append(_Unmixed(grid.band, templates, nuisance_mixes[component], component))
    mixes = np.array([one.mix for one in filters])

    worst_transfer_err = np.zeros(order.size)
    for reference in model.references:
        relative = reference.transfer_err / np.abs(reference.transfer)
        worst_transfer_err = np.fmax(worst_transfer_err, relative)
    external_share = np.abs(np.diag(plain_mixes @ external))[: order.size]
    return ComponentSums(
        sums=lag_sums(segments, filters, cuts, all_pairs, silent),
        plain_index=plain_index,
        nuisance_index=nuisance_index,
        filter_covariance=mixes @ response @ mixes.conj().T,
        transfer_err=model.by_name(external_share * worst_transfer_err),
    )
