"""A lag spectrum or a component result as one test, and in words."""

from typing import NamedTuple

import numpy as np
from astropy.table import Row

from ..events.eventlist import PolarimetricEventList
from ..lags import wording
from ..lags.result import AmplitudeResult, band_log_p
from . import dilution, phrases
from .captions import Caption
from .report import FALSE_ALARM, Change, Limit, Section, Test


class Band(NamedTuple):
    """A row of the result."""

    place: str  # such as "between 1 and 2 Hz"
    is_peak: bool  # a pulse's or a QPO's


def add_test(
    section: Section,
    events: PolarimetricEventList,
    found: AmplitudeResult,
    question: str,
    bands: list[Band],
    figures: tuple[Caption, ...],
) -> None:
    """Add a line for each band whose flux varies, and one test for all the bands."""
    table = found.to_table()
    log_p = band_log_p(found)
    for row in table[np.isfinite(found.flux_rms)]:
        section.lines.append(f"{wording.band(row)}: {', '.join(wording.amplitudes(row))}.")
    if np.isnan(log_p).all():
        return
    best = int(np.nanargmin(log_p))
    change = _change(table[best], bands[best])
    finding = phrases.sentence(change.clause)
    if in_full := wording.amplitudes(table[best]):
        finding = phrases.sentence(f"{bands[best].place}: {'; '.join(in_full)}")
    limit = _limit(found, bands)
    if limit:
        no_finding = phrases.sentence(limit.clause)
    elif np.isfinite(found.flux_rms).any():
        no_finding = phrases.NO_LIMIT
    else:
        no_finding = "No fast variation of the flux is detected, so there is no limit."
    varying = np.flatnonzero(log_p < np.log(FALSE_ALARM)).tolist()
    diluted = False
    if varying:
        most = dilution.largest_share(events)
        diluted = all(dilution.explains_band(found, band, most) for band in varying)
    test = Test(
        question,
        float(log_p[best]),
        finding,
        no_finding,
        change,
        limit,
        figures,
        like_dilution=diluted,
    )
    section.tests.append(test)


def _change(row: Row, band: Band) -> Change:
    """The table has an amplitude only where it is detected, and the clause gives only those."""
    sizes = []
    if np.isfinite(row["pd_rms"]):
        size = phrases.measured(100 * row["pd_rms"], 100 * row["pd_rms_err"])
        sizes.append(f"its degree varies by {size} percentage points")
    if np.isfinite(row["pa_rms"]):
        size = phrases.measured(np.degrees(row["pa_rms"]), np.degrees(row["pa_rms_err"]))
        sizes.append(f"its angle varies by {size} degrees")
    if not sizes:
        return Change(f"it varies with the flux {band.place}")
    return Change(f"{' and '.join(sizes)} (root mean square) {band.place}", is_specific=True)


def _limit(found: AmplitudeResult, bands: list[Band]) -> Limit | None:
    """At the clearest pulse or QPO; or, with none, where the flux varies most clearly."""
    measured = np.flatnonzero(np.isfinite(found.flux_rms)).tolist()
    if not measured:
        return None
    index = max(measured, key=lambda index: (bands[index].is_peak, found.flux_snr[index]))
    limits = found.upper_limit()
    if np.isfinite(found.pd_sigma[index]):
        size = limits.pd_rms[index]
        quantity = "in the polarisation degree"
        if np.isfinite(limits.pa_rms[index]):
            angle = phrases.rounded_up(np.degrees(limits.pa_rms[index]))
            quantity = f"{quantity} and {angle} degrees in the angle"
    else:  # with no mean polarisation, PD and PA have no direction to vary along
        size = np.maximum(limits.q_rms[index], limits.u_rms[index])
        quantity = "in each normalised Stokes parameter"
    if not size < 1:
        return None
    clause = (
        f"{bands[index].place}, any variation that follows the flux is less than "
        f"{phrases.points(size)} {quantity} (root mean square, 99% confidence)"
    )
    return Limit(clause, float(size), bands[index].is_peak)
