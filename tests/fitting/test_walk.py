"""The random walk, against dense linear algebra, its own forward model and flight data."""

import pickle
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import stingray_polarimetry as sp
from stingray_polarimetry.fitting.datasets.forms import dataset_for
from stingray_polarimetry.fitting.datasets.stokes import StokesData
from stingray_polarimetry.models.registry import MODELS

from .. import forward
from ..conftest import needs_flight_data
from ..validation.walks import DAY, path, rotating, walking

pytestmark = pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")

START = 2.1e8
GTI = np.array([(0, 13), (15, 16), (18, 41), (70, 100)], float)
EDGES = np.array([(0, 10), (10, 30), (30, 31), (35, 80), (80, 90), (90, 100)], float).T
TRUTH = {"pd": 0.2, "pa": 0.4, "rms": 0.05, "timescale": 0.3 * DAY}
ALL_FREE = np.ones(4, bool)


@pytest.fixture(scope="module")
def gapped():
    """Bins of unequal widths and errors, with gaps within them and between them."""
    rng = np.random.default_rng(1)
    errors = rng.uniform(0.01, 0.05, (2, 6))
    value = 0.1 + 0.05 * rng.standard_normal((6, 2)) @ [1, 1j]
    stokes = StokesData.in_time(value, *errors, START + EDGES, START + GTI)
    return dataset_for(stokes, MODELS["walk"], "walk")


@pytest.fixture(scope="module")
def table():
    return walking(np.random.default_rng(3), 80, 5 * DAY, 0.02, **TRUTH)


@pytest.fixture(scope="module")
def fit(table):
    return sp.PolarizationFit(table, "walk")


def sampled():
    """Times 0.1 s apart, and the matrix that averages over each bin's good ones."""
    time = np.arange(0.05, 100, 0.1)
    good = ((time > GTI[:, :1]) & (time < GTI[:, 1:])).any(axis=0)
    inside = good & (time > EDGES[0, :, None]) & (time < EDGES[1, :, None])
    return time, inside / inside.sum(axis=1, keepdims=True)


def covariance(first, second, rms, timescale):
    return rms**2 * np.exp(-np.abs(first[:, None] - second) / timescale)


def dense_terms(walk, stokes, errors, mean):
    """χ², the determinant's term and the restricted likelihood's, each summed over q and u."""
    terms = np.zeros(3)
    for y, error, m in zip(stokes, errors, (mean.real, mean.imag), strict=True):
        inverse = np.linalg.inv(walk + np.diag(error**2))
        terms += [
            (y - m) @ inverse @ (y - m),
            -np.linalg.slogdet(inverse * error**2)[1],
            np.log(inverse.sum() / np.sum(error**-2.0)),
        ]
    return terms


@given(st.floats(0, 1), st.floats(0.5, 6), st.floats(-1.5, 1.5))
def test_the_statistic_is_that_of_the_dense_covariance(gapped, rms, log_timescale, pa):
    time, mean_over = sampled()
    walk = mean_over @ covariance(time, time, rms, 10**log_timescale) @ mean_over.T
    data = gapped.stokes
    stokes, errors = (data.value.real, data.value.imag), (data.q_err, data.u_err)
    terms = dense_terms(walk, stokes, errors, 0.1 * np.exp(2j * pa))
    values = np.array([[0.1, pa, rms, 10**log_timescale]])
    found = [one(values)[0] for one in (gapped.chi2, gapped.for_comparison().statistic)]
    assert [*found, gapped.statistic(values)[0]] == pytest.approx(np.cumsum(terms), rel=2e-3)


def test_a_fixed_mean_is_not_integrated_out(gapped):
    values = np.array([[0.1, 0.3, 0.04, 25]])
    full = gapped.for_comparison().statistic(values)
    assert gapped.with_fixed({"pd", "pa"}).statistic(values) == full
    assert gapped.with_fixed({"rms"}).statistic(values) == gapped.statistic(values) < full


def test_simulations_have_the_dense_covariance(gapped):
    time, mean_over = sampled()
    walk = mean_over @ covariance(time, time, 0.04, 25) @ mean_over.T
    values = np.array([0.1, 0.3, 0.04, 25])
    drawn = gapped.simulate(values, ALL_FREE, 40_000, np.random.default_rng(1))
    zero = np.zeros_like(walk)
    q, u = (walk + np.diag(error**2) for error in (gapped.stokes.q_err, gapped.stokes.u_err))
    found = np.cov(np.hstack([drawn.real, drawn.imag]).T)
    assert found == pytest.approx(np.block([[q, zero], [zero, u]]), abs=8e-5)
    assert drawn.mean() == pytest.approx(0.1 * np.exp(0.6j), abs=1e-3)


def test_the_path_is_the_conditional_mean(gapped):
    time, mean_over = sampled()
    at = np.array([55, -20, 0, 12.3, 14, 30.5, 99, 400])
    walk = mean_over @ covariance(time, time, 0.04, 25) @ mean_over.T
    data = gapped.stokes
    miss = data.value - 0.1
    weights = np.linalg.solve(walk + np.diag(data.q_err**2), miss.real)
    weights = weights + 1j * np.linalg.solve(walk + np.diag(data.u_err**2), miss.imag)
    values = np.array([0.1, 0, 0.04, 25])
    pd, pa = gapped.curve(values, START + at)
    expected = 0.1 + covariance(at, time, 0.04, 25) @ mean_over.T @ weights
    assert pd * np.exp(2j * pa) == pytest.approx(expected, abs=1e-5)
    in_bins = gapped.expected(values[None], gapped.observed)[0]
    assert in_bins == pytest.approx(0.1 + walk @ weights, abs=1e-5)


def dense_minimum(points, n_terms, mean=None):
    """The least sum of the first few `dense_terms`, for rows that are points; and where it is."""
    stokes, errors = (points["q"], points["u"]), (points["q_err"], points["u_err"])

    def statistic(x):
        walk = covariance(points["time"], points["time"], *np.exp(x[:2]))
        own_mean = complex(*x[2:]) if mean is None else mean
        return dense_terms(walk, stokes, errors, own_mean)[:n_terms].sum()

    best = optimize.minimize(statistic, [-3, 10, 0.07, 0.07])
    return best.fun, np.exp(best.x[:2])


@pytest.fixture(scope="module")
def points(table):
    return {name: table[name][:50] for name in ("time", "q", "u", "q_err", "u_err")}


def test_a_fit_maximises_the_restricted_likelihood(points):
    values = sp.PolarizationFit(points, "walk").values
    expected = dense_minimum(points, 3)[1]
    assert [values["rms"], values["timescale"]] == pytest.approx(expected, rel=5e-3)


def test_about_a_fixed_mean_it_maximises_the_full_likelihood(points):
    values = sp.PolarizationFit(points, "walk", fixed={"pd": 0.1, "pa": 0}).values
    expected = dense_minimum(points, 2, mean=0.1 + 0j)[1]
    assert [values["rms"], values["timescale"]] == pytest.approx(expected, rel=1e-2)


def test_a_sampler_gets_the_full_likelihood(points):
    walk = covariance(points["time"], points["time"], 0.06, 3e4)
    stokes, errors = (points["q"], points["u"]), (points["q_err"], points["u_err"])
    expected = -dense_terms(walk, stokes, errors, 0.2 + 0j)[:2].sum() / 2
    found = sp.PolarizationFit(points, "walk").log_likelihood([0.2, 0, 0.06, 3e4])
    assert found == pytest.approx(expected, abs=1e-2)


def test_a_comparison_takes_the_full_likelihood(points):
    walk, constant = (sp.PolarizationFit(points, model) for model in ("walk", "constant"))
    test = walk.compare(constant, rng=1, n_simulations=99)
    assert test.delta_chi2 == pytest.approx(constant.chi2 - dense_minimum(points, 2)[0], abs=0.02)
    assert test.is_bound and test.simulated.min() > -1e-3


@pytest.mark.parametrize(
    "fixed", [{}, {"rms": 0.03}, {"timescale": 9e3}, {"pa": 0.2}, {"pd": 0.05}]
)
def test_the_scan_finds_what_a_descent_does(table, fixed):
    same_errors = table | {"u_err": table["q_err"]}
    held = sp.PolarizationFit(same_errors, "walk", fixed=fixed)
    assert all(held.values[name] == value for name, value in fixed.items())
    objective = held._objective
    scanned = objective.minimum(objective.dataset.observed)[0]
    assert scanned == pytest.approx(objective.at(held._best), abs=0.02)


def test_it_recovers_a_walk(fit):
    for name, value in TRUTH.items():
        assert fit.values[name] == pytest.approx(value, abs=2 * fit.errors[name])
    assert fit.dof == 156 and 0.05 < fit.p_value < 0.95


def test_with_no_rms_it_is_a_constant(table):
    still = sp.PolarizationFit(table, "walk", fixed={"rms": 0, "timescale": DAY})
    constant = sp.PolarizationFit(table, "constant")
    assert still.chi2 == pytest.approx(constant.chi2)
    assert still.errors["pd"] == pytest.approx(constant.errors["pd"], rel=1e-2)


@pytest.mark.parametrize("days", [1e-3, 100])
def test_a_time_scale_under_a_bin_or_over_the_span_is_not_claimed(days):
    data = walking(np.random.default_rng(2), 60, 5 * DAY, 0.01, 0.1, 0, 0.15, days * DAY)
    fit = sp.PolarizationFit(data, "walk")
    assert not fit.constrained["timescale"]
    assert "walk_unresolved" in [caveat.code for caveat in fit.caveats]


def test_a_rotation_beats_a_walk_and_a_walk_beats_the_others(table, fit):
    def line(time, pd, slope):
        return pd, 0.4 + slope * time / DAY

    turning = rotating(np.random.default_rng(1), 60, 5 * DAY, 0.04, 0.1, np.radians(80) / DAY)
    rotation, walk = (sp.PolarizationFit(turning, model) for model in ("rotation", "walk"))
    assert rotation.compare(walk, rng=1, n_simulations=199).p_value < 0.01
    assert walk.compare(rotation, rng=1, n_simulations=49).p_value > 0.02

    others = [sp.PolarizationFit(table, model) for model in ("rotation", "step", "linear")]
    others.append(sp.PolarizationFit(table, line, start={"pd": 0.1, "slope": 0}))
    for other in others:
        assert fit.compare(other, rng=1, n_simulations=19).is_bound
        assert other.compare(fit, rng=1, n_simulations=19).p_value > 0.05


def test_events_and_their_bins_agree_and_cannot_be_derotated():
    time = np.linspace(0, 4000, 4001)
    true_path = 0.3 + path(np.random.default_rng(1), time, 0.1, 200)
    gti = [(start, start + 330) for start in range(0, 3600, 580)]
    events = forward.observe(1, None, lambda t, _: np.interp(t, time, true_path), gti=gti, rate=30)
    fit = sp.PolarizationFit(events, "walk")
    binned = sp.PolarizationFit(sp.BinnedPolarization(events, "time", 60), "walk")
    assert binned.values["rms"] == pytest.approx(fit.values["rms"], abs=fit.errors["rms"] / 2)
    assert fit.values["rms"] == pytest.approx(0.1, abs=2 * fit.errors["rms"])

    sample = events.time[::200]
    pd, pa = fit.predict(sample)
    truth = np.interp(sample, time, true_path)
    assert np.std(pd * np.exp(2j * pa) - truth) < 0.5 * np.std(truth)
    with pytest.raises(sp.PolarimetryError, match="follow the noise"):
        events.derotate(fit)


def test_a_joint_fit_shares_the_rms_and_time_scale(table, fit):
    other = walking(np.random.default_rng(4), 60, 4 * DAY, 0.02, **TRUTH | {"pa": -0.7})
    joint = sp.PolarizationFit([table, other], "walk")
    assert set(joint.values) == {"pd_1", "pa_1", "pd_2", "pa_2", "rms", "timescale"}
    assert joint.errors["rms"] < fit.errors["rms"]
    for name, value in {"rms": 0.05, "timescale": 0.3 * DAY, "pa_1": 0.4, "pa_2": -0.7}.items():
        low, high = joint.interval(name, 0.99)
        assert joint.constrained[name] and low < value < high
    constant = sp.PolarizationFit([table, other], "constant", shared=[])
    assert joint.compare(constant, rng=1, n_simulations=19).is_bound


def test_a_file_and_a_pickle_give_the_same_fit(table, fit, tmp_path):
    fit.write(tmp_path / "walk.fits")
    constant = sp.PolarizationFit(table, "constant")
    expected = fit.compare(constant, rng=1, n_simulations=9).simulated
    for copy in (sp.PolarizationFit.read(tmp_path / "walk.fits"), pickle.loads(pickle.dumps(fit))):
        assert repr(copy) == repr(fit)
        assert np.array_equal(copy.predict(table["time"]), fit.predict(table["time"]))
        assert copy.compare(constant, rng=1, n_simulations=9).simulated == pytest.approx(expected)
    assert len(copy.plot()) == 3 and copy.plot_contours("timescale", "rms").collections
    plt.close("all")


def test_one_bin_is_refused(toy):
    with pytest.raises(sp.PolarimetryError, match="one bin"):
        sp.PolarizationFit(sp.BinnedPolarization(toy, "time", 1), "walk")


def test_memory_grows_only_with_the_rows():
    edges = np.arange(10_000) + np.array([[0.0], [1.0]])
    errors = np.full(10_000, 0.1)
    stokes = StokesData.in_time(errors + 0j, errors, errors, edges, np.array([[0, 1e4]]))
    dataset = dataset_for(stokes, MODELS["walk"], "walk")
    tracemalloc.start()
    data = dataset.simulate(np.array([0.1, 0, 0.05, 30]), ALL_FREE, 2, np.random.default_rng(1))
    guesses = dataset.first_guesses(np.zeros((2, 4)), data, ALL_FREE, 1)[:, 0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # one dense covariance would take 800 MB
    assert guesses[:, 2:] == pytest.approx(np.tile([0.05, 30], (2, 1)), rel=0.25)


@needs_flight_data
def test_gx_13_1_wanders_as_well_as_it_rotates():
    """IXPE's ObsID 02006801 in 33 bins, first with their edges and then at their centres.

    The table is from Li, Zhao, Feng, Tao & Tsygankov (doi:10.5281/zenodo.15621002, CC BY 4.0).
    """
    table = Table.read(forward.DATA / "gx13" / "gx13_02006801.csv")
    rate = sp.PolarizationFit(table, "rotation").values["rate"]
    assert np.degrees(rate) * DAY == pytest.approx(41.6, abs=0.1)  # they find 42 ± 4

    table.remove_columns(["time_low", "time_high"])
    constant, rotation, walk = (
        sp.PolarizationFit(table, model) for model in ("constant", "rotation", "walk")
    )
    assert (constant.chi2, constant.dof) == (pytest.approx(210.9, abs=0.1), 64)
    assert rotation.chi2 == pytest.approx(156.3, abs=0.1)
    assert rotation.compare(constant, rng=1).p_value <= 0.001
    assert walk.values["rms"] == pytest.approx(0.025, abs=0.002)
    assert walk.values["timescale"] == pytest.approx(6 * 3600, rel=0.15)
    assert rotation.compare(walk, rng=1).p_value == pytest.approx(0.4, abs=0.1)
