"""Stokes sums on several axes, and the views of them, against plain NumPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stingray_polarimetry as sp
from stingray_polarimetry import stokes
from stingray_polarimetry.binned import axes
from stingray_polarimetry.binned.lightcurve import light_curve_axis
from stingray_polarimetry.binned.phases import phase_axis
from stingray_polarimetry.events.cube import stokes_cube
from stingray_polarimetry.events.observation import Observation

from .. import forward

GTI = [(0, 43.5), (50, 100)]
SPIN = sp.Ephemeris(1.0, 1 / 16)
TIMES = np.array([0.0, 7, 60, 100])
ENERGIES = np.array([2.0, 3, 5, 8])


@pytest.fixture(scope="module")
def events():
    return forward.observe(1, gti=GTI, rate=30, mu=forward.ixpe_mu)


@pytest.fixture(scope="module")
def observation(events):
    return Observation.of(events)


@pytest.fixture(scope="module")
def named(observation):
    found = [
        axes.time_axis(observation, TIMES),
        axes.energy_axis(observation, ENERGIES),
        axes.channel_axis(observation, np.linspace(2, 8, 7)),
        axes.detector_axis(observation),
        phase_axis(observation, SPIN, 4),
        light_curve_axis(observation, 2, True, 2.0, None),
    ]
    return {axis.name: axis for axis in found}


def test_two_axes_are_numpys_histogram_and_leave_out_what_is_outside(events, observation, named):
    energy = axes.energy_axis(observation, np.array([2.5, 3, 6]))
    cube = stokes_cube(observation, named["phase"], energy)

    def histogram(weights):
        phase = (events.time - 1) / 16 % 1
        bins = [np.arange(5) / 4, [2.5, 3, 6]]
        return np.histogram2d(phase, events.energy, bins, weights=weights)[0]

    weight = histogram(events.mu**2)
    np.testing.assert_array_equal(cube.sums.n_events, histogram(None))
    np.testing.assert_allclose(cube.mean().q, histogram(events.mu * events.q) / weight)
    np.testing.assert_allclose(cube.mean().u, histogram(events.mu * events.u) / weight)
    np.testing.assert_allclose(cube.mean().unpolarized_err, np.sqrt(2 / weight))


def test_detectors_and_channels_are_named_by_their_numbers(events):
    two = events.filter_detector_id([1, 3])
    observation = Observation.of(two)
    detector = axes.detector_axis(observation)
    channel = axes.channel_axis(observation, np.arange(10.0))
    counts = stokes_cube(observation, detector, channel).sums.n_events
    assert detector.center.tolist() == [1, 3] and channel.center.tolist() == list(range(9))
    assert counts[1, 2] == np.sum((two.detector_id == 3) & (two.energy < 3))


@pytest.mark.parametrize("names", [("time", "phase"), ("phase", "rate", "time"), ("rate", "time")])
def test_a_cells_exposure_is_the_time_that_all_its_bins_share(observation, named, names):
    tick = np.arange(0.005, 100, 0.01)
    tick = tick[(tick < 43.5) | (tick > 50)]
    start, _, rate_bin = named["rate"].intervals.T
    labels = {
        "time": np.digitize(tick, TIMES) - 1,
        "phase": ((tick - 1) % 16 // 4).astype(int),
        "rate": rate_bin[np.digitize(tick, start) - 1].astype(int),
    }
    cube = stokes_cube(observation, *(named[name] for name in names), named["energy"])
    truth = np.zeros(cube.sums.shape)
    np.add.at(truth, tuple(labels[name] for name in names), 0.01)
    np.testing.assert_allclose(cube.exposure(), truth, atol=1e-8)


@given(st.data())
def test_a_marginal_is_the_cube_of_its_own_axes(observation, named, data):
    names = data.draw(st.lists(st.sampled_from(list(named)), unique=True, max_size=4))
    kept = names[: data.draw(st.integers(0, len(names)))]
    order = data.draw(st.permutations(names))
    marginal = stokes_cube(observation, *(named[name] for name in order)).marginal(*kept)
    direct = stokes_cube(observation, *(named[name] for name in order if name in kept))
    np.testing.assert_allclose(marginal.sums.array, direct.sums.array, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(marginal.exposure(), direct.exposure())


def test_what_a_cube_cannot_do_is_refused(observation, named):
    early = axes.time_axis(observation, np.array([0.0, 20]))
    with pytest.raises(sp.UnsupportedOperationError, match="part of the good time"):
        stokes_cube(observation, early, named["energy"]).marginal("energy")
    with pytest.raises(sp.UnsupportedOperationError, match="together is unknown"):
        stokes_cube(observation, named["phase"], named["phase"]).exposure()
    with pytest.raises(sp.InvalidArgumentError, match="limit"):
        stokes_cube(observation, *[phase_axis(observation, SPIN, 2000)] * 2)
    with pytest.raises(sp.InvalidArgumentError, match="the axes are"):
        stokes_cube(observation, early).marginal("energy")


N, MU = 20_000, 0.8
PD = np.array([0.9, 0.5, 0.2, 0.7])
PA = np.array([0.3, -1.2, 0.9, -0.4])


def exact_angles(modulation, pa, size=N):
    """The quantiles of the modulation curve, so that sums over them have no noise."""
    x = np.linspace(0, np.pi, 100_001)
    cumulative = (x + modulation * np.sin(2 * x) / 2) / np.pi
    return pa + np.interp((np.arange(size) + 0.5) / size, cumulative, x)


@pytest.fixture(scope="module")
def four_states():
    """Four seconds, each with its own PD and PA."""
    phi = np.concatenate([exact_angles(MU * pd, pa) for pd, pa in zip(PD, PA, strict=True)])
    return sp.PolarimetricEventList((np.arange(4 * N) + 0.5) / N, phi=phi, mu=MU, gti=[[0, 4]])


VIEWS = {
    "mean": lambda events: [events.select(time=(i, i + 1)).polarization() for i in range(4)],
    "bins": lambda events: [sp.BinnedPolarization(events, "time", [0, 1, 2, 3, 4])],
    "fold": lambda events: [sp.PulseProfile(events, sp.Ephemeris(0, 0.25), 4)],
}


@pytest.mark.parametrize("view", VIEWS)
def test_values_and_error_bars_are_the_closed_forms(four_states, view):
    """The errors are those of Kislat et al. (2015)."""
    q, u = PD * np.cos(2 * PA), PD * np.sin(2 * PA)
    truths = {
        "q": q,
        "u": u,
        "pd": PD,
        "pa": PA,
        "q_err": np.sqrt((2 / MU**2 - q**2) / (N - 1)),
        "u_err": np.sqrt((2 / MU**2 - u**2) / (N - 1)),
        "pd_err": np.sqrt((2 / MU**2 - PD**2) / (N - 1)),
        "pa_err": 1 / (PD * MU * np.sqrt(2 * (N - 1))),
    }
    results = VIEWS[view](four_states)
    for name, truth in truths.items():
        found = np.ravel([getattr(result, name) for result in results])
        np.testing.assert_allclose(found, truth, rtol=1e-5, err_msg=name)


def test_the_errors_under_each_null_hypothesis_are_the_closed_forms(four_states):
    observation = Observation.of(four_states)
    sums = stokes_cube(observation, axes.time_axis(observation, np.arange(5.0))).sums
    unpolarized = np.sqrt(2 / N) / MU
    taken = (MU * PD) ** 2 / 4  # the share of the variance that polarisation takes away
    np.testing.assert_allclose(stokes.error_if_unpolarized(sums), unpolarized)
    constant = unpolarized * np.sqrt(1 - np.median(taken))
    np.testing.assert_allclose(stokes.error_if_constant(sums, False), constant, rtol=1e-4)
    value = PD * np.exp(2j * PA)
    about_mean = 4 / MU**2 - np.abs(value) ** 2 + np.abs(value - value.mean()) ** 2
    np.testing.assert_allclose(stokes.error_if_constant(sums, True), np.sqrt(about_mean / 2 / N))
    fitted = unpolarized * np.sqrt(1 - taken.mean())
    np.testing.assert_allclose(stokes.error_for_fit(sums, False), fitted, rtol=1e-4)
    np.testing.assert_allclose(stokes.error_for_fit(sums, True), unpolarized)


@pytest.mark.parametrize("view", ["bins", "fold"])
def test_rates_and_the_test_of_constancy_are_the_closed_forms(four_states, view):
    (result,) = VIEWS[view](four_states)
    np.testing.assert_allclose([result.rate, result.rate_err**2], N)
    value = PD * np.exp(2j * PA)
    variance = (2 / MU**2 - np.median(PD**2) / 2) / (N - 1)
    chi2 = np.sum(np.abs(value - value.mean()) ** 2) / variance
    assert (result.null_test().chi2, result.null_test().dof) == (pytest.approx(chi2, 1e-5), 6)


@pytest.mark.parametrize("n_sigma", [3.0, 3.07, 8])
def test_significance_and_limit_are_rayleighs_and_rices(n_sigma):
    error = np.sqrt(2 / N) / MU
    phi = exact_angles(MU * n_sigma * error, 0.5)
    events = sp.PolarimetricEventList(np.arange(N), phi=phi, mu=MU)
    mean, binned = events.polarization(), sp.BinnedPolarization(events, "time", 1)
    assert [mean.p_value, binned.p_value[0]] == pytest.approx(
        [stats.rayleigh.sf(n_sigma)] * 2, 1e-3
    )
    assert stats.rice.cdf(n_sigma, binned.pd_limit[0] / error) == pytest.approx(0.01, rel=1e-2)
    assert binned.detected[0] == ("not detected" not in repr(mean)) == (n_sigma > 3.035)


def unpolarized(seed, size):
    rng = np.random.default_rng(seed)
    time = (np.arange(size) + 0.5) / size
    return sp.PolarimetricEventList(time, phi=rng.uniform(-np.pi / 2, np.pi / 2, size), mu=0.3)


@pytest.mark.parametrize("size", [160, 400])
def test_sparse_bins_of_an_unpolarised_source_are_seldom_detected(size):
    folds = [sp.PulseProfile(unpolarized(seed, size), sp.Ephemeris(0, 1)) for seed in range(300)]
    assert sum(fold.detected.any() for fold in folds) <= 6


@pytest.mark.filterwarnings("ignore:the angles are not spread")
@given(st.integers(0, 1000), st.floats(0, 0.95))
def test_a_fold_its_file_and_bins_detect_alike(seed, alignment):
    events = unpolarized(seed, 400)
    events = sp.PolarimetricEventList(events.time, phi=events.phi * (1 - alignment), mu=0.9)
    fold = sp.PulseProfile(events, sp.Ephemeris(0, 1))
    expected = sp.BinnedPolarization(events, sp.Ephemeris(0, 1), 16).detected
    assert fold.detected.tolist() == expected.tolist()
    if seed % 4 == 0:
        fold.write("a.fits")
        assert sp.PulseProfile.read("a.fits").detected.tolist() == expected.tolist()
