"""The Monte Carlo checks as tests: all at full size, and in the quick suite the cheap ones."""

import numpy as np
import pytest
from scipy import stats

from ..conftest import needs_flight_data
from . import angle_bands, beyond, harness, lag_spectra, page
from .checks import ON_FLIGHT_DATA, TRIALS

# Each takes a few seconds, and has the trials to notice an error bar that is 30% off.
CHEAP = {
    angle_bands.cen_x3_shuffled: 300,
    lag_spectra.cen_x3_null: 200,
    beyond.cen_x3_power: 200,
}


def cases(trials, *marks):
    for check, count in trials.items():
        needs = [needs_flight_data] if check in ON_FLIGHT_DATA else []
        yield pytest.param(check, count, marks=[*marks, *needs])


@pytest.mark.parametrize(("check", "trials"), [*cases(CHEAP), *cases(TRIALS, pytest.mark.long)])
def test_statistics(check, trials):
    rows = list(check(trials))
    assert rows
    assert [row for row in rows if not row.ok] == []


@pytest.mark.parametrize(("error_factor", "passes"), [(1, True), (1.3, False), (1 / 1.3, False)])
def test_so_few_trials_notice_an_error_bar_that_is_30_per_cent_off(error_factor, passes):
    pulls = np.random.default_rng(1).normal(size=(min(CHEAP.values()), 4)) / error_factor
    chi2 = np.sum(pulls**2, axis=1)
    assert harness.uniform("", stats.chi2.sf(chi2, 4)).ok == passes
    assert harness.unit_mean("", chi2 / 4).ok == passes
    assert harness.unit_pulls("", pulls).ok == passes


def test_new_rows_replace_those_of_their_own_check_alone():
    before = "| a | 1 | old | `first` |\n| b | 1 | old | |\n| c | 1 | kept | `second` |\n\nText\n"
    rows = [harness.Row("d", 2000, "new", True), harness.Row("e", 3, "bad", False)]
    after = page.with_rows(before, "first", rows)
    assert after == (
        "| d | 2,000 | new | `first` |\n| e | 3 | **Fails:** bad | |\n"
        "| c | 1 | kept | `second` |\n\nText\n"
    )
    assert page.names_in(after) == ["first", "second"]
    with pytest.raises(ValueError, match="third"):
        page.with_rows(before, "third", rows)
