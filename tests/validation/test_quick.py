"""The same checks with few trials, and tolerances to match."""

import pytest

from ..conftest import needs_flight_data
from . import angle_bands, lag_spectra, simulations

CHECKS = [
    (angle_bands.dead_time, 200),
    pytest.param(angle_bands.cen_x3_shuffled, 300, marks=needs_flight_data),
    (angle_bands.faint_bands, 300),
    (angle_bands.spurious, 40),
    (lag_spectra.pulls, 60),
    (lag_spectra.hard_pulls, 120),
    (lag_spectra.energy_lags, 100),
    (lag_spectra.nulls, 150),
    pytest.param(lag_spectra.cen_x3_null, 400, marks=needs_flight_data),
    (lag_spectra.coverage, 150),
    (lag_spectra.gain, 20),
    (simulations.her_x1, 7),
    (simulations.scenarios, 1),
    (simulations.planning, 100),
]


@pytest.mark.parametrize(("check", "trials"), CHECKS)
def test_statistics(check, trials):
    rows = list(check(trials))
    assert rows
    assert [row for row in rows if not row.ok] == []
