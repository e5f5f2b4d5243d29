"""A lag spectrum or a component result as one test, and in words."""

import numpy as np

from ..events.eventlist import PolarimetricEventList
from ..lags import wording
from ..lags.result import AmplitudeResult, band_log_p
from . import dilution
from .report import FALSE_ALARM, Section, Test


def add_test(
    section: Section, events: PolarimetricEventList, found: AmplitudeResult, question: str
) -> None:
    """Add a line for each band whose flux varies, and one test for all the bands."""
    table = found.to_table()
    log_p = band_log_p(found)
    lines = [f"{wording.band(row)}: {', '.join(wording.amplitudes(row))}." for row in table]
    measured = np.isfinite(found.flux_rms)
    section.lines += [line for line, known in zip(lines, measured, strict=True) if known]
    if np.isnan(log_p).all():
        return
    best = int(np.nanargmin(log_p))
    finding = lines[best] if measured[best] else f"In {wording.band(table[best])}."
    limit = "The flux does not vary detectably, so there is no limit."
    if measured.any():
        clearest = int(np.argmax(np.where(measured, found.flux_snr, 0)))
        row = table[clearest]
        limits = wording.limits(
            found.upper_limit().to_table()[clearest], np.isfinite(row["pd_sigma"])
        )
        limit = f"Where the flux varies most clearly, {wording.band(row)}: {limits}."
    varying = np.flatnonzero(log_p < np.log(FALSE_ALARM)).tolist()
    diluted = False
    if varying:
        most = dilution.largest_share(events)
        diluted = all(dilution.explains_band(found, band, most) for band in varying)
    section.tests.append(Test(question, float(log_p[best]), finding, limit, like_dilution=diluted))
