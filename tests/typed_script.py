"""A user's script, for mypy to check against the installed wheel with --warn-unused-ignores."""

from typing import assert_type

import numpy as np

import stingray_polarimetry as sp


def analyse(events: sp.PolarimetricEventList) -> None:
    lags = sp.PolarimetricLagSpectrum(events, [1, 2], dt=1 / 64, segment_size=16)
    assert_type(lags.pd_rms, np.ndarray)
    assert_type(lags.upper_limit().pa_rms, np.ndarray)
    assert_type(sp.Ephemeris(0, 1).phase(0.5), float)
    print(lags.pd_rmss)  # type: ignore[attr-defined]
    print(sp.PolarimetricLagSpectra)  # type: ignore[attr-defined]
    lags.upper_limit(confidence="high")  # type: ignore[arg-type]
