"""Do the detectors, and the parts of the source's region, have the same polarisation?"""

import numpy as np

from .. import significance, stokes
from ..binned.axes import detector_axis
from ..binned.constancy import constancy
from ..caveats import warn
from ..events.cube import stokes_cube
from ..exceptions import InsufficientDataError
from .check import FALSE_ALARM, FEWEST_EVENTS, Finding, per_cent, tolerated_shift
from .regions import CORE_ARCSEC, Regions, numbered_axis

_N_SECTORS = 8  # in half a turn: each quadrant is cut in four
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2
_SHARE_OF_ERROR = 0.5  # a bias under this share of the mean's error barely changes its coverage


def detectors(regions: Regions) -> Finding:
    """The size is how far the mean moves without the detector that differs most."""
    axis = detector_axis(regions.source)
    if axis.size < 2:
        raise InsufficientDataError("the events are from one detector")
    sums = stokes_cube(regions.source, axis).sums
    if regions.background is not None:
        numbers = regions.background.columns.detector_id
        same_bins = numbered_axis(
            "detector", axis.size, lambda part: np.searchsorted(axis.edges, numbers[part])
        )
        sums = sums + stokes_cube(regions.background, same_bins).sums
    usable, log_p, errors = _test_of_parts(sums, regions, "detectors")
    sums = sums[usable]
    whole = sums.sum()
    values = stokes.complex_mean(sums)
    others = stokes.complex_mean(stokes.StokesSums(whole.array - sums.array))
    others_err = 1 / np.sqrt(np.sum(errors**-2) - errors**-2)
    difference = np.abs(values - others)
    difference_err = np.hypot(errors, others_err)
    worst = np.argmax(difference / difference_err)
    mean = stokes.complex_mean(whole)
    shift = float(abs(mean - others[worst]))
    words = (
        f"detector {axis.center[usable][worst]} differs from the rest by "
        f"{per_cent(difference[worst])} in q and u (error {per_cent(difference_err[worst])}), "
        f"which moves the mean by {per_cent(shift)}"
    )
    if not usable.all():
        words += f"; {np.count_nonzero(~usable)} had too few events to be compared"
    return Finding(log_p, words, shift, tolerated_shift(mean))


def halves(regions: Regions) -> Finding:
    """The size is how far the mean moves without the outer half."""
    sky = regions.sky
    radius = float(np.median(np.abs(sky.sample)))

    def half_of(part: slice) -> np.ndarray:
        distance = np.abs(sky.offset[part])
        return (distance < radius) + 2 * (distance >= radius)  # and 0 for NaN

    sums = stokes_cube(regions.source, numbered_axis("half", 2, half_of)).sums
    if regions.background is not None:
        # The background's events are dealt out by area, so that the halves stay independent.
        evenly = np.arange(regions.background.time.size) * _GOLDEN_RATIO % 1
        dealt = np.where(evenly < sky.share_of_area(radius), 1, 2)
        axis = numbered_axis("half", 2, lambda part: dealt[part])
        sums = sums + stokes_cube(regions.background, axis).sums
    _, log_p, errors = _test_of_parts(sums, regions, "halves of the region")
    inner, outer = stokes.complex_mean(sums)
    mean = stokes.complex_mean(sums.sum())
    shift = float(abs(mean - inner))
    words = (
        f"the events within and beyond {radius:.0f} arcsec differ by {per_cent(abs(inner - outer))}"
        f" in q and u (error {per_cent(np.hypot(*errors))}), which moves the mean by "
        f"{per_cent(shift)}"
    )
    return Finding(log_p, words, shift, tolerated_shift(mean))


def _test_of_parts(
    sums: stokes.StokesSums, regions: Regions, parts: str
) -> tuple[np.ndarray, float, np.ndarray]:
    """Which parts have enough events, the log p of their test of constancy, and their errors."""
    errors = stokes.error_if_constant(sums, regions.background is not None)
    usable = (sums.n_events >= FEWEST_EVENTS) & (errors > 0)
    if usable.sum() < 2:
        raise InsufficientDataError(
            f"it needs two {parts} with {FEWEST_EVENTS} events each, and 3 sigma above any "
            "background"
        )
    return (
        usable,
        constancy_log_p(stokes.complex_mean(sums[usable]), errors[usable]),
        errors[usable],
    )


def constancy_log_p(values: np.ndarray, errors: np.ndarray) -> float:
    """The test of constancy of some complex values, each with one error for both its parts."""
    pairs = np.array([values.real, values.imag])
    test = constancy(np.arange(values.size), pairs, errors, {}, {})
    return significance.log_p_of(test.sigma)


def leakage(regions: Regions) -> Finding:
    r"""Compare the quadrants of the region's rim, in pairs across the source.

    An event's place is wrong mostly along its track, so a point source's wings are polarised
    radially (Bucciantini et al. 2023). That cancels in any circle about the source. So only the
    rim is tested: the events beyond the largest such circle that fits in the region. Its sectors k,
    each joined to the opposite one, are at the position angles θ and have the weights W. The fit of

    .. math:: p_k = p + L \, e^{2i\theta_k}

    gives the leakage L and its p-value. The size is the false polarisation left in the mean,

    .. math:: \left| L \sum_k W_k \, e^{2i\theta_k} \right| \Big/ W_{\rm region}
    """
    if regions.source.state.angle_frame:
        raise InsufficientDataError("these events are derotated, which blurs the pattern")
    sky = regions.sky
    radius = float(np.abs(sky.edge).min())

    def sector_of(part: slice) -> np.ndarray:
        offset = sky.offset[part]
        in_rim = np.abs(offset) > radius
        sector = np.zeros(offset.size, int)
        sector[in_rim] = 1 + np.floor(np.angle(offset[in_rim]) / np.pi * _N_SECTORS) % _N_SECTORS
        return sector

    sums = stokes_cube(regions.source, numbered_axis("sector", _N_SECTORS, sector_of)).sums
    theta = np.pi * (np.arange(_N_SECTORS) + 0.5) / _N_SECTORS
    pattern = np.sinc(1 / _N_SECTORS) * np.exp(2j * theta)  # its mean over each sector
    total = regions.total
    if not stokes.net_counts_detected(total.w, total.ww) or total.n_events < 10 * FEWEST_EVENTS:
        raise InsufficientDataError("the source has too few events to show its region's outline")
    filled = sums.w > 0
    if filled.sum() < 2:
        raise InsufficientDataError("too few events lie near the region's edge")
    found, error = _fit_pattern(sums[filled], pattern[filled])
    log_p = float(stokes.unpolarized_log_p(abs(found), error))
    shift = float(abs(found * (sums.w @ pattern)) / total.w)
    tolerance = max(
        tolerated_shift(stokes.complex_mean(total)),
        _SHARE_OF_ERROR * float(stokes.error_if_unpolarized(total)),
    )
    is_plain = shift > tolerance and log_p < np.log(FALSE_ALARM / 10)
    if radius < CORE_ARCSEC and not is_plain:
        reason = (
            f"the brightest spot is only {radius:.0f} arcsec from the region's edge, where leakage "
            "cannot be told from the source's own polarisation"
        )
        warn("source_at_edge", f"{reason}; centre a larger region on the source")
        raise InsufficientDataError(reason)
    words = (
        f"the region is whole out to {radius:.0f} arcsec from the source; leakage in the "
        f"{per_cent(sums.n_events.sum() / total.n_events)} of the events beyond moves the mean by "
        f"{per_cent(shift)}"
    )
    return Finding(log_p, words, shift, tolerance)


def _fit_pattern(sums: stokes.StokesSums, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    r"""The complex slope L of q + iu on a pattern e, beside a constant, and its error.

    .. math::

        L = \frac{\sum W d^* p}{\sum W |d|^2}, \qquad
        \sigma_L^2 = \frac{\sum W^2 |d|^2 \sigma_0^2}{(\sum W |d|^2)^2}

    where d is e less its mean under the weights W, and σ₀ is `stokes.error_if_unpolarized`.
    """
    centred = pattern - np.average(pattern, weights=sums.w)
    norm = sums.w @ np.abs(centred) ** 2
    slope = (sums.w * centred.conj()) @ stokes.complex_mean(sums) / norm
    return slope, np.linalg.norm(sums.w * centred * stokes.error_if_unpolarized(sums)) / norm
