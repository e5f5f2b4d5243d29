"""Straight lines against energy and other variables."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stingray_polarimetry as sp

from .. import forward
from .test_accuracy import fisher_errors, stokes_of, table_of

ENERGY = np.array([2.3, 2.8, 3.4, 4.1, 5.0, 6.6])
ERROR = np.array([3, 2, 2, 3, 4, 8]) * 1e-4
PIVOT = np.average(ENERGY, weights=ERROR**-2)


def lines(x, energy=ENERGY, pivot=PIVOT):
    return stokes_of(x[0] + x[2] * (energy - pivot), x[1] + x[3] * (energy - pivot))


def table(x):
    return table_of(lines(x), ERROR, ERROR, energy=ENERGY)


@given(st.floats(0.02, 0.3), st.floats(-1.5, 1.5), st.floats(-0.04, 0.04), st.floats(-1, 1))
def test_any_pair_of_lines_is_found(pd, pa, pd_slope, pa_slope):
    fit = sp.PolarizationFit(table([pd, pa, pd_slope, pa_slope]), "linear")
    assert list(fit.values.values()) == pytest.approx([pd, pa, pd_slope, pa_slope], abs=1e-5)


@pytest.mark.parametrize(
    "fixed", [(), ("pd",), ("pa",), ("pd_slope",), ("pa_slope",), ("pd", "pd_slope")]
)
def test_the_errors_are_those_of_the_fisher_matrix(fixed):
    truth = {"pd": 0.05, "pa": 0.4, "pd_slope": 0.01, "pa_slope": -0.2}
    fit = sp.PolarizationFit(
        table(list(truth.values())), "linear", fixed={k: truth[k] for k in fixed}
    )
    free = [name for name in truth if name not in fixed]

    def predict(x):
        return lines(list((truth | dict(zip(free, x, strict=True))).values()))

    expected = fisher_errors(predict, np.array([truth[name] for name in free]), ERROR, ERROR)
    assert fit.values == pytest.approx(truth, abs=1e-6) and fit.pivot == pytest.approx(PIVOT)
    assert [fit.errors[name] for name in free] == pytest.approx(expected, rel=0.01)


def test_it_is_told_in_the_units_of_a_paper_and_reopens():
    data = dict(table([0.05, 0.4, 0.01, -0.2])) | {"energy": 1000 * ENERGY * u.eV}
    fit = sp.PolarizationFit(data, "linear", fixed={"pa_slope": np.degrees(-0.2) * u.deg / u.keV})
    assert f"linear in energy, about {PIVOT:.3f} keV" in repr(
        fit
    ) and "pd_slope 1.000 ± 0.013%/keV" in repr(fit)
    fit.write("trend.ecsv")
    back = sp.PolarizationFit.read("trend.ecsv")
    assert repr(back) == repr(fit) and back.plot()[-1].get_xlabel() == "Energy (keV)"
    assert stokes_of(*back.predict(ENERGY * u.keV)) == pytest.approx(lines([0.05, 0.4, 0.01, -0.2]))


def test_against_a_strong_constant_two_slopes_gain_chi2_with_two_degrees_of_freedom():
    data = table([0.05, 0.4, 0, 0])
    test = sp.PolarizationFit(data, "linear").compare(sp.PolarizationFit(data, "constant"), rng=1)
    assert stats.kstest(test.simulated, stats.chi2(2).cdf).pvalue > 0.01


def test_events_are_binned_fitted_and_derotated_by_energy():
    truth = [0.3, 0.5, 0.04, 0.3]
    events = forward.observe(
        1, stokes=lambda t, energy: lines(truth, energy, 4.0), mu=forward.ixpe_mu, rate=200
    )
    binned = sp.BinnedPolarization(events, "energy", 12)
    fit = sp.PolarizationFit(binned, "linear")
    at_pivot = np.array(truth) + np.r_[truth[2:], 0, 0] * (fit.pivot - 4)
    for name, value in zip(fit.free, at_pivot, strict=True):
        assert abs(fit.values[name] - value) < 3 * fit.errors[name] < 0.1
    own = sp.PolarizationFit(
        binned, lambda x, pd: (pd + 0.04 * (x - 4), 0.5 + 0.3 * (x - 4)), start={"pd": 0.1}
    )
    assert abs(own.values["pd"] - 0.3) < 3 * own.errors["pd"]
    turned = sp.BinnedPolarization(events.derotate(fit), "energy", 3)
    assert np.all(np.abs(turned.pa) < 3 * turned.pa_err)
    by_rate = sp.PolarizationFit(sp.BinnedPolarization(events, "rate", 5), "linear")
    with pytest.raises(sp.UnsupportedOperationError, match="against rate"):
        events.derotate(by_rate)
    with pytest.raises(sp.InvalidArgumentError, match="needs data against time, not energy"):
        sp.PolarizationFit(binned, "rotation")


def test_a_bin_of_time_stands_at_the_mean_time_of_its_events():
    events = forward.observe(
        1, lambda t: np.exp(-t / 150), lambda t, energy: 0.2 + 5e-4 * t, gti=[(0, 900)], rate=1000
    )
    fit = sp.PolarizationFit(
        sp.BinnedPolarization(events, "time", events.gti[0, 0] + np.arange(4) * 300), "linear"
    )
    assert fit.pivot == pytest.approx(events.time.mean(), abs=3)
    assert abs(fit.values["pd_slope"] - 5e-4) < 3 * fit.errors["pd_slope"] < 2e-4
