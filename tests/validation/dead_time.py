"""Each energy band's flux rms, and lags against a reference band, once dead time is undone."""

import numpy as np

import stingray_polarimetry as sp

from ..lags.test_dead_time import ANALYSIS, BANDS, BINNING, two_bands
from .harness import Row, repeat

SCENES = {
    "a hard band that lags": ((300, 0.06), (150, 0.2 * np.exp(0.6j))),
    "a hard band that barely varies": ((340, 0.2), (110, 0.05)),
}


def dead_time_between_bands(count):
    for name, (soft, hard) in SCENES.items():

        def trial(seed, soft=soft, hard=hard):
            events = two_bands(seed, soft, hard, span=200)
            lags = sp.PolarimetricLagSpectrum(
                events, *ANALYSIS, **BANDS, ref_band=(2, 4), correct_deadtime=True
            )
            values = np.r_[lags.flux_rms[0], lags.pa_lag[0]]
            return [values, np.r_[lags.flux_rms_err[0], lags.pa_lag_err[0]]]

        values, errors = np.swapaxes(repeat(trial, count), 0, 1)
        bias = values.mean(axis=0)[:2] / (np.abs([soft[1], hard[1]]) * BINNING) - 1
        lag = np.abs(values.mean(axis=0)[2:]).max()
        widths = values.std(axis=0) / errors.mean(axis=0)
        found = (
            f"flux rms {bias[0]:+.1%} and {bias[1]:+.1%}; lags within {lag:.3f} rad; "
            f"scatter over error {widths.min():.2f} to {widths.max():.2f}"
        )
        ok = np.abs(bias).max() < 0.03 and lag < 0.05 and np.abs(widths - 1).max() < 0.25
        yield Row(f"35% dead time, corrected: {name}", count, found, bool(ok))
