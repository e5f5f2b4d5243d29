"""Do the detectors agree about a result's amplitudes, and do shuffles give its p-values?"""

import math
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import stats

from .. import significance
from ..campaign.average import average
from ..caveats import held
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..lags.amplitudes.value import FourierAmplitudes
from ..lags.result import amplitudes_of
from ..lags.spectrum import PolarimetricLagSpectrum
from ..qpo.polarization import ComponentPolarization
from ..simulator.reinjection.shuffle import repeat_analysis, shuffle_test
from ..support.checks import Seed
from .check import FEWEST_EVENTS, Finding

Amplitudes = PolarimetricLagSpectrum | ComponentPolarization
_N_VALUES = 100  # of χ², over all bands and shuffles: they give its mean to 7%
_FEWEST_SHUFFLES = 20
_LARGEST_EXCESS = 0.1  # of χ², which is errors that are 5% too small
_DOF = 4  # of each band's χ²


def agreement(events: PolarimetricEventList, result: Amplitudes | None) -> Finding:
    """Stack the detectors' amplitudes of q and u, and test them about their mean.

    One band that disagrees would be lost in the χ² of all, so the worst is also tested alone.
    """
    result = _given(result)
    observation = Observation.of(events)
    columns = observation.columns
    in_source = columns.sign > 0 if observation.has_background else slice(None)
    numbers = np.flatnonzero(np.bincount(columns.detector_id[in_source]) >= FEWEST_EVENTS)
    if numbers.size < 2:
        raise InsufficientDataError("the events are from one detector")
    each = [_of_detector(observation, result, number) for number in numbers.tolist()]
    if not any(np.isfinite(one.stokes.value).any() for one in each):
        raise InsufficientDataError("the flux does not vary, so the result has no amplitudes")
    # A stack averages PD and PA. These detectors share a frame, so q and u can stand in for them,
    # and those need no detected mean.
    chi2 = average([replace(one, polar=one.stokes) for one in each]).input_chi2
    band_dof = 2 * np.maximum(np.isfinite(chi2).sum(axis=1) - 1, 0).sum(axis=0)
    band_chi2 = np.nansum(chi2, axis=(0, 1))[band_dof > 0]
    band_dof = band_dof[band_dof > 0]
    if band_dof.size == 0:
        raise InsufficientDataError("no band has amplitudes in two detectors")
    log_p = significance.chi2_log_p(band_chi2.sum(), int(band_dof.sum()))
    if band_dof.size > 1:
        by_band = np.array(list(map(significance.chi2_log_p, band_chi2, band_dof)))
        both = np.array([log_p, significance.after_trials(by_band).min()])
        log_p = significance.after_trials(both).min()
    worst = numbers[np.nansum(chi2, axis=(0, 2, 3)).argmax()]
    words = (
        f"the detectors' amplitudes have chi2 {band_chi2.sum():.1f}/{band_dof.sum()} about their "
        f"mean, most of all from detector {worst}"
    )
    return Finding(float(log_p), words)


def _of_detector(observation: Observation, result: Amplitudes, number: int) -> FourierAmplitudes:
    """The amplitudes of one detector's angles. The others get no weight, but still give flux."""
    columns = observation.columns
    weight = (columns.detector_id == number) * (columns.weight if columns.weight.size else 1.0)
    alone = replace(observation, columns=columns._replace(weight=weight))
    with held():
        again = repeat_analysis(result, cast(PolarimetricEventList, alone))
    return amplitudes_of(cast(Amplitudes, again))


def shuffles(
    events: PolarimetricEventList, result: Amplitudes | None, rng: Seed, silent: bool
) -> Finding:
    """Shuffle the angles often enough to see whether the result's errors are too small."""
    result = _given(result)
    n_bands = int(np.isfinite(result.chi2).sum())
    if n_bands == 0:
        raise InsufficientDataError("the result has no p-values")
    count = max(math.ceil(_N_VALUES / n_bands), _FEWEST_SHUFFLES)
    shuffled = shuffle_test(events, result, count, rng=rng, silent=silent).shuffled
    return excess_of(shuffled.reshape(count, -1)[:, np.isfinite(result.chi2).ravel()])


def excess_of(chi2: np.ndarray) -> Finding:
    r"""Test whether the χ² of n shuffles in m bands, as (n, m), are too high for 4 degrees each.

    Their mean over 4 is the ratio r. If the bands are independent, then

    .. math:: \nu r \sim \chi^2_\nu, \qquad \nu = 4 n m

    Components that overlap are not, so ν is lowered by as much as the shuffles' sums scatter more
    than that. The size is r − 1. A low r makes p-values cautious, and is no fault.
    """
    chi2 = chi2[np.isfinite(chi2).all(axis=1)]
    if len(chi2) < _FEWEST_SHUFFLES / 2:
        raise InsufficientDataError("too few shuffles gave a p-value in every band")
    n_shuffles, n_bands = chi2.shape
    ratio = chi2.mean() / _DOF
    scatter = chi2.sum(axis=1).var(ddof=1) / chi2.var(axis=0, ddof=1).sum()
    dof = _DOF * n_shuffles * n_bands / max(scatter, 1)
    log_p = max(stats.chi2.logsf(dof * ratio, dof), np.log(1e-300))
    words = (
        f"in {n_shuffles} shuffles chi2 averages {ratio:.2f} times what the p-values assume "
        f"(error {np.sqrt(2 / dof):.2f})"
    )
    return Finding(float(log_p), words, max(float(ratio) - 1, 0.0), _LARGEST_EXCESS)


def _given(result: Amplitudes | None) -> Amplitudes:
    if result is None:
        raise InsufficientDataError("no lag spectrum or component result was given")
    return result
