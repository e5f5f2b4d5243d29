import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stingray_polarimetry import gti, significance, stokes


@given(st.floats(-1e3, 1e3))
def test_wrap_keeps_the_direction_in_a_half_open_range(angle):
    wrapped = stokes.wrap(angle)
    assert -np.pi / 2 <= wrapped < np.pi / 2
    assert np.exp(2j * wrapped) == pytest.approx(np.exp(2j * angle), abs=1e-9)


@pytest.mark.parametrize(
    ("chi2_null", "chi2_sine", "f_statistic", "sigma"),
    [(1600, 25.07, 534, None), (88.36, 33.58, 13.87, 4.93)],
)
def test_the_papers_chi_squares_give_its_f_and_sigma(chi2_null, chi2_sine, f_statistic, sigma):
    found, log_p = significance.f_test(chi2_null, chi2_sine, 34)
    assert found == pytest.approx(f_statistic, rel=5e-4)
    assert log_p == pytest.approx(stats.f.logsf(found, 4, 34))
    if sigma:
        assert significance.sigma(log_p) == pytest.approx(sigma, abs=0.005)
    else:
        assert significance.sigma(log_p) > 8


@given(st.floats(0.01, 1000), st.sampled_from([2, 4, 30]))
def test_chi2_tail_is_scipys(chi2, dof):
    assert significance.chi2_log_p(chi2, dof) == pytest.approx(
        stats.chi2.logsf(chi2, dof), abs=1e-9
    )


def test_sigma_is_two_sided_and_finite_where_p_underflows():
    assert significance.sigma(np.log(0.0026998)) == pytest.approx(3, abs=1e-4)
    assert significance.sigma(significance.chi2_log_p(1e6, 4)) == pytest.approx(1000, rel=1e-3)


def test_trials():
    p_values = np.array([0.01, 0.5, 1e-20, np.nan])
    found = np.exp(significance.after_trials(np.log(p_values)))
    np.testing.assert_allclose(found, [1 - 0.99**3, 0.875, 3e-20, np.nan])


_INTERVALS = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)).map(sorted), max_size=5)


@given(_INTERVALS, _INTERVALS)
def test_good_time_follows_set_algebra(one, other):
    def covered(intervals):
        return {tick for start, stop in intervals for tick in range(int(start), int(stop))}

    tidy = [gti.tidy(one), gti.tidy(other)]
    assert covered(gti.intersection(tidy)) == covered(one) & covered(other)
    assert covered(gti.union(tidy)) == covered(one) | covered(other)
    assert (np.diff(gti.union(tidy).ravel()) > 0).all()
