"""The same checks with few trials, and tolerances to match."""

import pytest

from ..conftest import needs_flight_data
from .checks import ON_FLIGHT_DATA, TRIALS

CHECKS = [
    pytest.param(check, few, marks=needs_flight_data if check in ON_FLIGHT_DATA else ())
    for check, (_, few) in TRIALS.items()
]


@pytest.mark.parametrize(("check", "trials"), CHECKS)
def test_statistics(check, trials):
    rows = list(check(trials))
    assert rows
    assert [row for row in rows if not row.ok] == []
