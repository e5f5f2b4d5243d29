import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.stats import bayesian_blocks
from astropy.stats.bayesian_blocks import FitnessFunc
from hypothesis import given
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry import BinnedPolarization
from stingray_polarimetry.binned.blocks import find_blocks

from .. import forward

START = 2.1e8
SPIN = sp.Ephemeris(START + 0.3, 0.11, 1e-5)
ORBIT = sp.BinaryOrbit(130 / 86400, 0.1, forward.IXPE_MJDREF + (START + 20) / 86400)


@pytest.fixture(scope="module")
def events():
    def flux(t):
        return 1 + 0.6 * np.sin(t / 20)

    def turning(t, energy):
        return 0.8 * np.exp(2j * np.pi * t / 400)

    options = {"gti": [(0, 150.3), (210.6, 400)], "mu": forward.ixpe_mu, "pivot": 1}
    return forward.observe(1, flux, turning, rate=100, start=START, **options)


VARIABLES = {
    "time": "time",
    "rate": "rate",
    "hardness": "hardness",
    "spin": SPIN,
    "orbit": ORBIT,
    "function": lambda time, energy: np.cos((time - START) / 30),
}


@pytest.mark.parametrize("name", VARIABLES)
@pytest.mark.filterwarnings("ignore:the pulse drifts")  # these events do not pulse at that spin
def test_a_bins_good_time_gives_its_values_in_another_analysis(events, name):
    binned = BinnedPolarization(events, VARIABLES[name], 4, dt=2)
    assert binned.exposure.sum() == pytest.approx(339.7)
    for i in range(4):
        own = events.select(gti=binned.gti(i))
        mean, exposure = own.polarization(), np.diff(own.gti).sum()
        found = [getattr(binned, key)[i] for key in ("q", "u_err", "pd", "pa", "mdp99", "sigma")]
        assert found == pytest.approx(
            [mean.q, mean.u_err, mean.pd, mean.pa, mean.mdp99, mean.sigma]
        )
        # A spin's exposure takes one period for each interval, and this one changes by 1%.
        assert binned.rate[i] == pytest.approx(
            len(own) / exposure, 5e-3 if name == "spin" else 1e-6
        )
    if name not in ("spin", "orbit"):
        assert np.ptp(binned.q_err) < 0.07 * binned.q_err.mean()


def test_energy_bins_are_the_plain_weighted_means(events):
    binned = BinnedPolarization(events, "energy", [2, 3, 8], mu_weighted=False)
    for i, inside in enumerate([events.energy < 3, events.energy >= 3]):
        assert binned.u[i] == pytest.approx(np.mean((events.u / events.mu)[inside]))
        assert binned.center[i] == pytest.approx(events.energy[inside].mean())


def test_equal_weight_edges_fall_between_channels():
    events = sp.simulate_observation(sp.VariableSource(sp.Pulsation(1.0)), 300, 100, rng=1)
    channels = BinnedPolarization(events, "energy", 5).edges / 0.04
    np.testing.assert_allclose(channels, np.rint(channels), atol=1e-9)
    assert (channels[0], channels[-1]) == pytest.approx((50, 200))


def test_rate_and_hardness_are_those_of_each_events_time_bin(events):
    cell = ((events.time - START) // 20).astype(int)
    seconds = np.full(20, 20.0)
    seconds[[7, 10]] = 10.3, 9.4
    hard, soft = (np.bincount(cell, w) for w in (events.energy >= 4, events.energy < 4))
    curves = {"rate": (hard + soft)[cell] / seconds[cell], "hardness": hard[cell] / soft[cell]}
    for by, values in curves.items():
        edges = np.array([0, 0.9, 1.1, 9]) * values.mean()
        binned = BinnedPolarization(events, by, edges, dt=20)
        np.testing.assert_allclose(
            binned.rate * binned.exposure, np.histogram(values, edges)[0], 1e-6
        )


@pytest.mark.filterwarnings("ignore:the pulse drifts")  # these events do not pulse at this spin
def test_phase_bins_are_the_folds_and_may_straddle_zero(events):
    fold, binned = sp.PulseProfile(events, SPIN, 4), BinnedPolarization(events, SPIN, 4)
    assert binned.null_test().chi2 == fold.null_test().chi2
    moved = BinnedPolarization(events, SPIN, [-0.25, 0, 0.25])
    np.testing.assert_allclose([moved.q, moved.rate], np.array([fold.q, fold.rate])[:, [3, 0]])
    orbital = BinnedPolarization(events, ORBIT, [-0.05, 0.05]).gti(0) - START
    np.testing.assert_allclose(orbital[:2], [[13.5, 26.5], [143.5, 150.3]], atol=1e-5)


def test_a_function_of_energy_or_a_fast_one_has_no_good_time(events):
    mixed = BinnedPolarization(events, lambda time, energy: energy * (time - START), 3)
    fast = BinnedPolarization(events, lambda time, energy: time * 3001 % 1, [0, 0.25, 1])
    np.testing.assert_allclose(fast.exposure / mixed.exposure[0], [0.25, 0.75], atol=5e-3)
    for binned in (mixed, fast):
        with pytest.raises(sp.UnsupportedOperationError, match="no good time"):
            binned.gti(0)


def test_with_a_background_rate_bins_are_not_biased_by_their_own_counts():
    steady = forward.pulsed(0)
    events = forward.over_background(1, steady, background=10, rate=10, scale=1, gti=[(0, 4000)])
    binned = BinnedPolarization(events, "rate", 4, dt=0.5)
    assert (np.abs(binned.pd - 0.4) < 3 * binned.pd_err).all() and binned.pd_err.max() < 0.02
    np.testing.assert_allclose(binned.rate, 30, rtol=0.04)
    with pytest.warns(sp.PolarimetryWarning, match="biases"):
        binned.gti(0)
    with pytest.raises(sp.InsufficientDataError, match="two detectors"):
        BinnedPolarization(events.filter_detector_id(1), "rate")


def test_empty_bins_and_bins_without_net_counts_are_nan(events):
    with pytest.warns(sp.PolarimetryWarning, match="2 of the 4 bins have under two events"):
        binned = BinnedPolarization(events, "time", START + np.array([-90, -10, 160, 200, 400]))
    assert np.isnan(binned.pd_limit).tolist() == [True, False, True, False]
    assert binned.null_test().dof == 2 and binned.gti(0).shape == (0, 2)
    eclipsed = forward.over_background(1, lambda t: 1.0 * (t < 100), background=50, rate=50)
    with pytest.warns(sp.PolarimetryWarning, match="1 of the 2 bins the source is under 3 sigma"):
        binned = BinnedPolarization(eclipsed, "time", [0, 100, 200])
    assert np.isnan([binned.q[1], binned.sigma[1], binned.pd_limit[1]]).all()
    assert abs(binned.rate[1]) < 3 * binned.rate_err[1]
    binned.plot()[0].figure.canvas.draw()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("time", [0, 100, 200]), "no event lies between the edges"),
        (("time", [3, 2, 1]), "rise"),
        (("time", 10**6), "limit"),
        (("time", 2.5), "whole number"),
        (("colour", 4), "by must be"),
        (("energy", "blocks"), "by='time' alone"),
        ((SPIN, [0, 180, 360]), "cycles"),
        ((lambda time, energy: 1.0, 4), "one value for each"),
        ((lambda time, energy: time * np.nan, 4), "no finite value"),
    ],
)
def test_bad_bins_are_named(events, arguments, cause):
    with pytest.raises(sp.PolarimetryError, match=cause):
        BinnedPolarization(events, *arguments)


def test_weak_bins_are_limits_and_a_rotation_is_unwrapped(events):
    _, degree, angle = BinnedPolarization(events, "time", 8).plot()
    assert (np.diff(angle.lines[0].get_ydata()) > 10).all() and not degree.get_title("right")
    weak = BinnedPolarization(forward.observe(1, stokes=forward.steady(0, 0), rate=5), "time", 4)
    table = weak.to_table()
    assert np.isnan(table["pa"]).all() and (table["pd_limit"] > weak.pd).all()
    assert "upper limit" in weak.plot()[1].get_title("right")


@pytest.mark.parametrize("pa", [-1.57, -1.5, -1.2, -0.6, 0, 0.4, 1.1, 1.45, 1.57])
def test_contours_surround_the_mean_with_east_to_the_left(pa):
    mean = forward.observe(1, stokes=forward.steady(0.5, pa), rate=5).polarization()
    ax = mean.plot_contours()
    angle, degree = ax.lines[3].get_data()
    assert np.isfinite(angle).all() and degree.min() < 100 * mean.pd < degree.max()
    assert np.sin(2 * (angle.mean() - mean.pa)) == pytest.approx(0, abs=0.01)
    origin, east = ax.transData.transform([[0, 0], [np.pi / 2, 10]])
    assert east[0] < origin[0] and east[1] == pytest.approx(origin[1])
    plt.close(ax.figure)


class Plane(FitnessFunc):
    """The same fitness for astropy's own search, which passes each block's cells as its length."""

    def __init__(self, values, precision, penalty):
        super().__init__(ncp_prior=penalty)
        self.values, self.precision = values, precision

    def fitness(self, N_k):
        stop = len(N_k)
        sums = [
            np.cumsum(x[:stop][::-1])[::-1] for x in (self.values * self.precision, self.precision)
        ]
        return np.abs(sums[0]) ** 2 / (2 * sums[1])


@given(st.integers(0, 1000))
def test_blocks_are_astropys_and_their_statistic_is_the_best_gain(seed):
    rng = np.random.default_rng(seed)
    sigma = rng.uniform(0.5, 2, 10)
    values = np.repeat(rng.normal(0, 3, 3), [3, 4, 3]) + sigma * rng.normal(size=20).view(complex)
    found = find_blocks(np.ones(10), values, sigma**2, 0.01)
    fitness = Plane(values, sigma**-2, np.log(140 * np.log(10) ** 2))
    edges = bayesian_blocks(np.arange(10.0), fitness=fitness)
    assert found.starts.tolist() == np.ceil(edges[:-1]).tolist()

    def total(starts):
        sums = [np.add.reduceat(x, starts) for x in (values / sigma**2, sigma**-2)]
        return np.sum(np.abs(sums[0]) ** 2 / (2 * sums[1]))

    cuts = itertools.chain(*(itertools.combinations(range(1, 10), n) for n in range(1, 10)))
    best = max((total([0, *inner]) - total([0])) / len(inner) for inner in cuts)
    assert found.statistic == pytest.approx(best, rel=1e-5)


def test_too_few_events_make_one_block(events):
    binned = BinnedPolarization(events[:10], "time", "blocks")
    assert binned.center.size == 1 and binned.null_test().p_value == 1
