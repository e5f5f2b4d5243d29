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
joint solution, and its noise has the other components free. See :doc:`/method/qpos`.

Other telescopes add their flux, each weighted by its signal-to-noise. The code works with the
precision 1 / N, since those of independent references add. The polarimeter's soft photons then
correct those templates.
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
from .flux.lightcurves import SoftBand, detector_shares
from .flux.model import FluxModel
from .flux.shapes import Grid
from .flux.transfer import ExternalReference

NOISE_DETECTED = 16.25  # χ² with 4 degrees of freedom at 3 sigma
_NO_GAIN = np.empty(0)  # on soft photons that have not yet joined the templates


class _Terms(NamedTuple):
    """Arrays by segment (s), component (c) and frequency bin (k)."""

    spectra: np.ndarray  # (s, c, k): P_c
    own_gain: np.ndarray  # (s, c, k): of each template on the polarimeter's flux
    external_gains: list[np.ndarray]  # the same on each reference; zero where that has no data


class Templates:
    """The components' templates, and after them one nuisance template.

    If the lag behind the broad-band noise changes with frequency, the noise's own template cannot
    take up all of its signal, and the rest would leak into the QPO. The nuisance template is the
    noise times ν / (ν + centroid), which takes up that rest.

    ``detector_shares`` are of the events, if each detector is referred to the others alone.
    """

    def __init__(self, model: FluxModel, grid: Grid, detector_shares: np.ndarray | None) -> None:
        self.model = model
        self.grid = grid
        self._detector_shares = detector_shares
        lorentzians = model.lorentzians
        nodes, self._node_of_segment = lorentzians.nodes(model.drift)
        spectra = lorentzians.spectra(grid, nodes)
        is_noise = lorentzians.order == 0
        nuisance = spectra[:, is_noise].sum(axis=1) * grid.freq / (grid.freq + lorentzians.center)
        self._spectra = np.concatenate([spectra, nuisance[:, None]], axis=1)
        # In another telescope, the nuisance template looks like the strongest noise component.
        strongest_noise = np.argmax(is_noise * lorentzians.power)
        self._transfer_index = np.r_[np.arange(is_noise.size), strongest_noise]
        self.transfers = [one.transfer[self._transfer_index] for one in model.references]

    def amplitudes(self, reference: ExternalReference, which: slice) -> np.ndarray:
        """By segment, detector (or one for all) and frequency; zero where it has no data."""
        telescope = reference.telescope
        rows = telescope.rows(which)
        shares = self._detector_shares
        if isinstance(telescope, SoftBand) and shares is not None:
            found = telescope.of_other_detectors(rows, self.grid, shares)[:, shares > 0]
        else:
            found = telescope.amplitudes(rows, self.grid)[:, None]
        amplitudes = np.zeros((which.stop - which.start, *found.shape[1:]), dtype=found.dtype)
        amplitudes[telescope.covered[rows] - which.start] = found
        return amplitudes

    def terms(self, which: slice) -> _Terms:
        """The templates' gains in some segments."""
        noise = self.model.noise
        own = noise.inverse(which)
        # The other detectors alone have fewer counts, by 1 + 1 / (detectors - 1).
        fewer = 1.0 if self._detector_shares is None else 1 + noise.excess[which, None]
        precisions = [_precision(one, which) * (own > 0) for one in self.model.references]
        terms = self._with_telescopes(which, own / np.maximum(fewer, 1), precisions)
        for index, reference in enumerate(self.model.references):
            if isinstance(reference.telescope, SoftBand):
                terms = self._with_soft(terms, index, precisions[index] / np.maximum(fewer, 1))
        return terms

    def _with_telescopes(
        self, which: slice, own: np.ndarray, precisions: list[np.ndarray]
    ) -> _Terms:
        r"""The gains for the polarimeter and other telescopes, from their precisions.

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
        spectra = self._spectra[self._node_of_segment[which]]
        components = spectra[:, :-1]
        total = components.sum(axis=1)
        precision = own
        weights = {}
        joint_response = own[:, None]
        for index, reference in enumerate(self.model.references):
            if not isinstance(reference.telescope, SoftBand):
                mean_transfer = reference.transfer @ components / total
                weights[index] = (mean_transfer.conj() * precisions[index])[:, None]
                precision = precision + np.abs(mean_transfer) ** 2 * precisions[index]
                joint_response = joint_response + weights[index] * self.transfers[index][:, None]

        gain = spectra / (1 + total * precision)[:, None]
        if weights:  # undo the phase and size with which each component enters the joint reference
            gain = gain * joint_response.conj() / np.where(own > 0, precision, 1)[:, None]
        external = [
            gain * weights[index] if index in weights else _NO_GAIN
            for index in range(len(precisions))
        ]
        return _Terms(spectra, gain * own[:, None], external)

    def _with_soft(self, terms: _Terms, index: int, precision: np.ndarray) -> _Terms:
        r"""Correct the templates by what the soft photons, reference ``index``, show beyond them.

        The templates :math:`z_c = \sum_j g_{cj} X_j` of the light curves so far predict the soft
        one S as :math:`\sum_c T_c z_c`. The best linear estimate that also uses S is

        .. math::

            z_c + \frac{E_c}{N_S + \sum_d T_d E_d} \left( S - \sum_d T_d z_d \right), \qquad
            E_c = P_c T_c^* - \sum_j g_{cj} \sum_d T_{jd} P_d T_d^*

        where :math:`E_c` is the covariance of a template's error with S, and :math:`N_S` is the
        soft noise (Kalman 1960, J. Basic Eng. 82, 35). So the soft photons can only help, even if
        they hold the broad-band noise and not the QPO.
        """
        transfer = self.model.references[index].trusted_transfer
        gains = [terms.own_gain, *terms.external_gains]
        transfers = [np.ones(transfer.size + 1), *self.transfers]
        so_far = [j for j, gain in enumerate(gains) if gain is not _NO_GAIN]

        covariance = terms.spectra * transfer[self._transfer_index, None].conj()
        for j in so_far:
            cross = _sum_over_components(transfers[j][:-1] * transfer.conj(), terms.spectra)
            covariance -= gains[j] * cross[:, None]
        unpredicted = np.maximum(_sum_over_components(transfer, covariance).real, 0)
        soft_gain = covariance * (precision / (1 + precision * unpredicted))[:, None]
        for j in so_far:
            gains[j] = gains[j] - soft_gain * _sum_over_components(transfer, gains[j])[:, None]
        gains[1 + index] = soft_gain
        return _Terms(terms.spectra, gains[0], gains[1:])

    def response_matrices(self) -> np.ndarray:
        """M from the polarimeter's flux, and then from each reference if its transfer were 1."""

        def sum_batch(which: slice) -> np.ndarray:
            terms = self.terms(which)
            brightness = self.model.noise.brightness[which, None, None]
            weighted = np.swapaxes(terms.spectra * (self.grid.sizes * brightness), 1, 2)
            gains = [terms.own_gain, *terms.external_gains]
            return np.array([np.sum(gain @ weighted, axis=0) for gain in gains])

        n_segments = self._node_of_segment.size
        parts = list(map_ordered(sum_batch, chunks(0, n_segments, 64)))
        return np.sum(parts, axis=0) / n_segments


def _precision(reference: ExternalReference, which: slice) -> np.ndarray:
    """One over its Poisson level and any power that the polarimeter lacks; zero with no data."""
    telescope = reference.telescope
    rows = telescope.rows(which)
    precision = np.zeros((which.stop - which.start, reference.excess.size))
    noise = telescope.noise[rows, None] + reference.excess
    precision[telescope.covered[rows] - which.start] = 1 / noise
    return precision


def _sum_over_components(factors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of values by segment, template and frequency bin, without the nuisance template."""
    return factors @ values[:, :-1]


class _Mixed(NamedTuple):
    """Arrays by filter (f), segment (s) and frequency bin (k)."""

    own_gain: np.ndarray  # (f, s, k)
    external_gains: list[np.ndarray]  # the same for each reference
    external_amplitudes: list[np.ndarray]  # see `Templates.amplitudes`
    response: np.ndarray  # (f, 2, s): see `Filter.response`


class _Mixer(threading.local):
    """Mixes the templates into all the filters at once, and keeps each thread's latest answer.

    Each row of ``mixes`` makes a filter, which responds to one of ``components`` alone.
    """

    def __init__(self, templates: Templates, mixes: np.ndarray, components: list[int]) -> None:
        self.grid = templates.grid
        self._templates = templates
        self._mixes = mixes
        self._components = components
        self._latest: tuple[slice, _Mixed] | None = None

    def __call__(self, which: slice) -> _Mixed:
        if self._latest is None or self._latest[0] != which:
            self._latest = which, self._mixed(which)
        return self._latest[1]

    def _mixed(self, which: slice) -> _Mixed:
        templates = self._templates
        terms = templates.terms(which)
        # The engine divides our flux by its overall mean, and the model by each segment's own.
        brightness = templates.model.noise.brightness[which]
        own = self._mix(terms.own_gain) * (1 / np.where(brightness > 0, brightness, 1)[:, None])
        external = [self._mix(gain) for gain in terms.external_gains]

        spectra = terms.spectra[:, self._components] * self.grid.sizes
        response = np.zeros((len(self._mixes), 2, brightness.size))
        response[:, 0] = np.einsum("fsk,sfk->fs", own.real, spectra)
        for gain, transfer in zip(external, templates.transfers, strict=True):
            summed = np.einsum("fsk,sfk->fs", gain, spectra)
            response[:, 1] += (transfer[self._components, None] * summed).real
        amplitudes = [templates.amplitudes(one, which) for one in templates.model.references]
        return _Mixed(own, external, amplitudes, response)

    def _mix(self, gains: np.ndarray) -> np.ndarray:
        return np.swapaxes(self._mixes @ gains, 0, 1)


@dataclass(frozen=True, eq=False)
class _Unmixed(Filter):
    """One of a mixer's filters."""

    mixer: _Mixer
    index: int

    def apply(self, amplitudes: np.ndarray, which: slice) -> np.ndarray:
        mixed = self.mixer(which)
        grid = self.mixer.grid
        filtered = amplitudes * grid.spread(2 * grid.dt * mixed.own_gain[self.index])[:, None]
        for gain, theirs in zip(mixed.external_gains, mixed.external_amplitudes, strict=True):
            filtered += grid.spread(2 * grid.length * gain[self.index])[:, None] * theirs
        return filtered

    def gain(self, which: slice) -> np.ndarray:
        grid = self.mixer.grid
        return 2 * grid.dt * (self.mixer(which).own_gain[self.index] @ grid.sizes)

    def response(self, which: slice) -> np.ndarray:
        return self.mixer(which).response[self.index]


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
    transfer functions. The sum of each one's share times its relative error is ``transfer_err``.
    """
    grid = Grid.of(segments.length, segments.dt)
    order = model.lorentzians.order
    templates = Templates(model, grid, None if all_pairs else detector_shares(segments))
    own, *external = templates.response_matrices()
    response = own + sum(map(np.multiply, external, templates.transfers))
    plain_mixes = np.pad(_inverse(response[:-1, :-1]), (0, 1))  # with no nuisance template
    nuisance_mixes = _inverse(response)

    # Whether the nuisance template is needed is known only afterwards, so sum both kinds at once.
    found = model.index_of_name >= 0
    components = model.index_of_name[found].tolist()
    rows = list(plain_mixes[components])
    plain_index = np.where(found, np.cumsum(found) - 1, -1)
    nuisance_index = plain_index.copy()
    has_noise = (order == 0).any()
    for name, component in enumerate(model.index_of_name):
        if found[name] and order[component] > 0 and has_noise:
            nuisance_index[name] = len(rows)
            components.append(component)
            rows.append(nuisance_mixes[component])
    mixes = np.array(rows)
    mixer = _Mixer(templates, mixes, components)
    filters = [_Unmixed(grid.band, mixer, index) for index in range(len(mixes))]

    transfer_err = np.zeros(order.size)
    for reference, matrix in zip(model.references, external, strict=True):
        transfer_err += np.abs(np.diag(plain_mixes @ matrix))[:-1] * reference.transfer_err
    return ComponentSums(
        sums=lag_sums(segments, filters, cuts, all_pairs, silent),
        plain_index=plain_index,
        nuisance_index=nuisance_index,
        filter_covariance=mixes @ response @ mixes.conj().T,
        transfer_err=model.by_name(transfer_err),
    )
