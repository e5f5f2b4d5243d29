"""Joint fits, against closed forms and against one fit of all the rows."""

import pickle

import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp

from .. import forward, unbinned
from .test_accuracy import PHASE, SIGMA, TIME, fisher_errors, stokes_of, table_of

SPIN = sp.Ephemeris(0, 1.0)
GEOMETRY = (2.2, 0.5, 1.1)


def steady(pd, pa, error=SIGMA):
    return table_of(stokes_of(pd, pa + 0 * TIME), error, error, time=TIME)


def two_pulsars(x):
    """Inclination, obliquity and spin_pa; two values of phase0; and every bin's PD."""
    angles = [unbinned.rotating_vector(PHASE, *x[:3], phase0) for phase0 in x[3:5]]
    return stokes_of(x[5:], np.concatenate(angles))


TRUTH = np.r_[GEOMETRY, 0.15, 0.7, np.full(24, 0.3), np.full(24, 0.2)]


@pytest.fixture(scope="module")
def folds():
    return [table_of(half, 1e-3, 1e-3, phase=PHASE) for half in np.split(two_pulsars(TRUTH), 2)]


@pytest.fixture(scope="module")
def pulsars(folds):
    return sp.PolarizationFit(folds, "rvm")


def epoch(seed, phase0, start):
    def polarization(time, energy):
        return stokes_of(0.4, unbinned.rotating_vector(time, *GEOMETRY, phase0))

    return forward.observe(
        seed, forward.pulsed(0.1), polarization, mu=0.9, gti=[(start, start + 300)]
    )


@pytest.fixture(scope="module")
def epochs():
    return [epoch(1, 0.2, 0), epoch(2, 0.6, 5000)]


def test_a_shared_pd_is_the_weighted_mean_of_two_sets():
    sets = [steady(0.2, 0.3), steady(0.205, -1.0, 2 * SIGMA)]
    fit = sp.PolarizationFit(sets, "constant", shared=["pd"])
    assert fit.values == pytest.approx({"pd": 0.201, "pa_1": 0.3, "pa_2": -1.0}, rel=1e-5)
    assert fit.errors["pd"] == pytest.approx(SIGMA / np.sqrt(40 * 1.25), rel=2e-3)
    assert fit.errors["pa_2"] == pytest.approx(2 * fit.errors["pa_1"], rel=0.02)
    assert fit.dof == 157
    assert fit.chi2 == pytest.approx(40 * (0.001**2 + 0.002**2) / SIGMA**2, rel=1e-4)
    assert fit.predict(TIME[0], data_set=2) == pytest.approx((0.201, -1.0), rel=1e-5)
    with pytest.raises(sp.InvalidArgumentError, match="give data_set"):
        fit.predict(TIME[0])


def test_two_epochs_share_a_geometry_and_keep_their_own_phases(pulsars, folds):
    assert pulsars.free == ("inclination", "obliquity", "spin_pa", "phase0_1", "phase0_2")
    assert list(pulsars.values.values()) == pytest.approx(TRUTH[:5], abs=1e-5)
    expected = fisher_errors(two_pulsars, TRUTH, 1e-3, 1e-3)[:5]
    assert list(pulsars.errors.values()) == pytest.approx(expected, rel=0.01)
    held = sp.PolarizationFit(folds, "rvm", fixed={"phase0": 0.15, "phase0_2": 0.7})
    assert held.settings["fixed"] == {"phase0_1": 0.15, "phase0_2": 0.7} and held.chi2 < 1e-6


@pytest.mark.parametrize("name", ["joint.ecsv", "joint.fits", "pickle"])
def test_a_joint_fit_reopens_whole(pulsars, name):
    back = pickle.loads(pickle.dumps(pulsars))
    if name != "pickle":
        pulsars.write(name)
        back = sp.PolarizationFit.read(name)
    assert repr(back) == repr(pulsars) and "rvm on 2 sets" in repr(back)
    assert back.interval("phase0_2", 0.99) == pulsars.interval("phase0_2", 0.99)
    assert (
        back.log_likelihood({"phase0_2": 0.701}) == pulsars.log_likelihood({"phase0_2": 0.701}) < -1
    )
    assert back.plot().shape[1] == 2


@pytest.mark.parametrize("model", ["rotation", "step", "linear"])
def test_sets_that_share_everything_are_one_set_in_parts(model):
    """No part alone shows the rotation, so only a search of their sum can find it."""
    time = 2e8 + 1000 * np.arange(120.0)
    pa = 1.2 * (time > time[70]) if model == "step" else 3e-4 * (time - time.mean())
    noise = np.random.default_rng(1).normal(0, 0.05, (2, time.size))
    whole = table_of(stokes_of(0.04, pa) + noise[0] + 1j * noise[1], 0.05, 0.05, time=time)
    whole["time_low"] = time - 500
    whole["time_high"] = time + 500
    parts = [{key: whole[key][k : k + 20] for key in whole.keys()} for k in range(0, 120, 20)]  # noqa: SIM118
    one = sp.PolarizationFit(whole, model)
    joint = sp.PolarizationFit(parts, model)
    assert (joint.chi2, joint.dof) == (pytest.approx(one.chi2, abs=0.01), one.dof)
    for name, error in one.errors.items():
        assert joint.values[name] == pytest.approx(one.values[name], abs=0.1 * error)
        assert joint.errors[name] == pytest.approx(error, rel=0.05)


def test_a_shared_rate_is_found_under_separate_angles():
    since = TIME - TIME.mean()
    rate = 9 / np.ptp(TIME)
    sets = [table_of(stokes_of(0.2, pa + rate * since), time=TIME) for pa in (0.3, -0.9)]
    fit = sp.PolarizationFit(sets, "rotation", shared="rate")
    assert list(fit.values.values()) == pytest.approx([0.2, 0.3, rate, 0.2, -0.9], rel=1e-4)
    assert fit.errors["rate"] == pytest.approx(SIGMA / 0.4 / np.sqrt(2 * since @ since), rel=0.01)


def test_epochs_a_year_apart_share_a_rate_and_keep_their_own_angles():
    rate = 9 / np.ptp(TIME)
    value = stokes_of(0.2, 0.3 + rate * (TIME - TIME.mean()))
    sets = [table_of(value * pd, time=TIME + start) for pd, start in ((1, 0), (0.9, 3e7))]
    fit = sp.PolarizationFit(sets, "rotation", shared=["rate"])
    assert fit.mid_time == pytest.approx(TIME.mean() + np.array([0, 3e7]))
    assert fit.errors["pa_1"] == pytest.approx(SIGMA / np.sqrt(40) / 0.4, rel=0.01)
    assert fit.frame_angle(fit.mid_time) == pytest.approx(0.3, abs=1e-4)


def test_saved_bins_and_parts_of_a_table_are_known_by_their_events_and_rows(epochs):
    sp.BinnedPolarization(epochs[0]).write("bins.ecsv")
    whole = table_of(stokes_of(0.2, 1e-3 * np.arange(40)), time=TIME)
    half = {key: column[:20] for key, column in dict(whole).items()}
    for sets in ([epochs[0], "bins.ecsv"], [whole, half]):
        with pytest.raises(sp.InvalidArgumentError, match="has some of the same events as set 1"):
            sp.PolarizationFit(sets, "constant")


def test_untying_two_parameters_gains_chi2_with_two_degrees_of_freedom():
    sets = [steady(0.2, 0.3), steady(0.2, 0.3, 2 * SIGMA)]
    apart = sp.PolarizationFit(sets, "constant", shared=[])
    test = apart.compare(sp.PolarizationFit(sets, "constant"), rng=1)
    assert test.delta_chi2 == pytest.approx(0, abs=1e-3)
    assert stats.kstest(test.simulated, stats.chi2(2).cdf).pvalue > 0.01
    with pytest.raises(sp.InvalidArgumentError, match="one has 2 sets, and the other 1"):
        apart.compare(sp.PolarizationFit(sets[0], "constant"))


def constant(x, pd, pa):
    return pd, pa


def test_a_users_function_is_fitted_jointly_and_reopens():
    sets = [steady(0.2, 0.3), steady(0.25, 0.3)]
    start = {"pd": (0, 1), "pa": 0.1}
    fit = sp.PolarizationFit(sets, constant, start=start, shared=["pa"], fixed={"pd_2": 0.25})
    assert fit.values == pytest.approx({"pd_1": 0.2, "pa": 0.3, "pd_2": 0.25}, rel=1e-5)
    fit.write("function.ecsv")
    assert repr(sp.PolarizationFit.read("function.ecsv")) == repr(fit)
    assert pickle.loads(pickle.dumps(fit.log_posterior))([0.2, 0.3]) == pytest.approx(0, abs=1e-6)


def test_each_epoch_is_derotated_by_its_own_phase(epochs):
    fit = sp.PolarizationFit([epochs[0], sp.PulseProfile(epochs[1], SPIN)], "rvm", ephemeris=SPIN)
    assert abs(fit.values["phase0_2"] - 0.6) < 3 * fit.errors["phase0_2"] < 0.03
    for events in epochs:
        mean = events.derotate(fit).polarization()
        assert abs(mean.q - 0.4) < 3 * mean.q_err


@pytest.mark.parametrize("folded", [False, True])
def test_sets_that_share_events_are_refused_and_those_that_do_not_are_joined(epochs, folded):
    def fit(*lists):
        sets = [sp.PulseProfile(one, SPIN) for one in lists] if folded else lists
        return sp.PolarizationFit(sets, "constant", ephemeris=SPIN, shared=[])

    whole, other = epochs
    soft = whole.select(energy=(2, 3))
    start = whole.gti[0, 0]
    for part in (
        whole,
        soft,
        whole.select(detectors=[1]),
        whole.select(gti=[(start + 90, start + 170)]),
    ):
        with pytest.raises(sp.InvalidArgumentError, match=r"set 3 has some .* as set 1"):
            fit(whole, other, part)
    with pytest.warns(sp.PolarimetryWarning, match="poor fit"):
        assert len(fit(soft, whole.select(energy=(3, 8))).values) == 4


@pytest.mark.parametrize(
    ("sets", "options", "message"),
    [
        ([steady(0.2, 0), table_of(0.2 + 0 * PHASE, phase=PHASE)], {}, "set 2 is against phase"),
        ([steady(0.2, 0), steady(0.2, 0)], {}, "set 2 has some of the same events"),
        ([steady(0.2, 0), 3], {}, "set 2: data must be"),
        ([steady(0.2, 0), steady(0.3, 0)], {"shared": ["rate"]}, "names rate, but set 1 has no"),
        ([steady(0.2, 0)], {"shared": [], "priors": {"pd_2": (0.2, 0.1)}}, "there is no set 2"),
        ([steady(0.2, 0)], {"priors": {"pd_1": (0.2, 0.1)}}, "set 1 has no pd of its own"),
        ([steady(0.2, 0)], {"ephemeris": [SPIN, SPIN]}, "1 sets and 2 ephemerides"),
        ([], {}, "from 1 to the limit of 50"),
        (steady(0.2, 0), {"shared": ["pd"]}, "shared is for a joint fit"),
    ],
)
def test_what_cannot_be_joined_is_named(sets, options, message):
    with pytest.raises(sp.InvalidArgumentError, match=message):
        sp.PolarizationFit(sets, "constant", **options)
