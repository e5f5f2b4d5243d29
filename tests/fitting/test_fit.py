"""Fits of a geometry, a rotation, a step and a user's function."""

import pickle
import warnings

import numpy as np
import pytest
from astropy import units
from astropy.table import QTable, Table
from hypothesis import given, settings
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry import PolarizationFit

from .. import forward, unbinned
from ..cli.test_commands import run
from ..validation.fits import MIDDLE, SPIN, observe

GEOMETRY = {
    "inclination": np.radians(60),
    "obliquity": np.radians(20),
    "spin_pa": np.radians(50),
    "phase0": 0.0,
}
TILT = {"inclination": np.radians(55.6)}
RATE, STEP = 7e-4, 1900.0


def table_of(value, error=0.005, **columns):
    x = {} if "time" in columns else {"phase": (np.arange(value.size) + 0.5) / value.size}
    errors = dict.fromkeys(("q_err", "u_err"), error + np.zeros(value.size))
    return Table(x | {"q": value.real, "u": value.imag} | errors | columns)


def her_x1():
    """From the notebooks of UBC-Astrophysics/IXPE-Analysis."""
    source = sp.FoldedPulsar.her_x1()
    counts = source.flux / source.flux[0] * 50474
    return table_of(source.q + 1j * source.u, 4.584 / np.sqrt(counts), counts=counts)


def quietly(*args, **options):
    with warnings.catch_warnings(action="ignore", category=sp.PolarimetryWarning):
        return PolarizationFit(*args, **options)


def assert_near(fit, truth, sigmas=3.5):
    for name, value in truth.items():
        assert abs(fit.values[name] - value) < sigmas * fit.errors[name], name


@pytest.fixture(scope="module")
def turning():
    return observe(1, lambda t: 0.3 * np.exp(2j * (0.4 + RATE * (t - MIDDLE))), background=0.3)


@pytest.fixture(scope="module")
def stepping():
    return observe(2, lambda t: np.where(t < STEP, 0.3, 0.2j))


@pytest.fixture(scope="module")
def pulsar():
    truth = GEOMETRY | {"obliquity": 0.7, "phase0": 0.3}
    return observe(
        3, lambda t: 0.5 * np.exp(2j * unbinned.rotating_vector(t, **truth)), rate=15
    ), truth


def test_the_rotating_vector_has_the_known_angles():
    fit = quietly(her_x1(), "rvm", fixed=GEOMETRY)
    angles = np.degrees(fit.predict([0, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4])[1])
    np.testing.assert_allclose(angles, [50, 30.7587, 27.2041, 35.4937, 50, 72.7959], atol=1e-4)


def test_her_x1_is_a_poor_fit_and_leaves_the_inclination_open():
    with pytest.warns(sp.PolarimetryWarning, match="poor fit"):
        fit = PolarizationFit(her_x1(), "rvm", fixed=TILT)
    found = np.degrees([fit.values["obliquity"], fit.values["spin_pa"]])
    np.testing.assert_allclose(found, [14.4, 45.9], atol=0.1)
    assert (round(fit.values["phase0"], 3), round(fit.chi2), fit.dof) == (0.493, 61, 11)
    assert "poor fit" in repr(fit) and fit.errors["inclination"] == 0
    free = quietly(her_x1(), "rvm")
    assert np.isnan(free.errors["inclination"]) and "inclination not constrained" in repr(free)


@settings(max_examples=8)
@given(st.floats(0.3, 2.8), st.floats(0.2, 1.4), st.floats(-1.5, 1.5), st.floats(0.02, 0.98))
def test_any_geometry_is_found_from_its_own_curve(inclination, obliquity, spin_pa, phase0):
    angle = unbinned.rotating_vector(
        (np.arange(32) + 0.5) / 32, inclination, obliquity, spin_pa, phase0
    )
    fit = quietly(table_of(0.2 * np.exp(2j * angle)), "rvm")
    if min(abs(inclination - obliquity), abs(np.pi - inclination - obliquity)) > 0.15:
        np.testing.assert_allclose(
            list(fit.values.values()), [inclination, obliquity, spin_pa, phase0], atol=1e-3
        )


def test_a_table_may_have_any_units_case_and_order():
    plain, mixed = her_x1(), np.random.default_rng(1).permutation(14)
    other = QTable({" Phase": 360 * plain["phase"] * units.deg})
    for name in ("q", "u", "q_err", "u_err"):
        other[name.upper()] = 100 * plain[name] * units.percent
    pd, pa = np.hypot(plain["q"], plain["u"]), np.degrees(np.arctan2(plain["u"], plain["q"])) / 2
    polar = {
        "phase": plain["phase"] - 1,
        "PD": pd,
        "PA": np.array(pa) * units.deg,
        "pd_err": plain["q_err"],
    }
    twice = Table({n: np.r_[plain[n], plain[n] + (n == "phase")] for n in plain.colnames})
    first = quietly(plain, "rvm", fixed=TILT)
    for table in (other[mixed], Table(other)[mixed], polar, twice, plain.as_array()):
        fit = quietly(table, "rvm", fixed={"inclination": 55.6 * units.deg})
        assert fit.values == pytest.approx(first.values, abs=1e-5)
        assert fit.errors == pytest.approx(first.errors, rel=1e-2)


def test_bad_requests_are_refused(turning):
    table, fit = her_x1(), PolarizationFit(turning, "rotation")
    for call, cause in (
        (lambda: PolarizationFit(table["phase", "q", "u", "q_err"], "rvm"), "no column u_err"),
        (lambda: PolarizationFit(table_of(np.ones(9) / 9, 0), "rvm"), "must be positive"),
        (lambda: PolarizationFit(table_of(np.ones(9) * 9), "rvm"), "fractions"),
        (lambda: PolarizationFit(table[:3], "rvm"), "3 points, fewer than the 4"),
        (lambda: PolarizationFit(table, "rotation"), "against time"),
        (lambda: PolarizationFit(table_of(np.ones(9) / 9), "rvm+constant"), "column rate"),
        (lambda: PolarizationFit(table, "rvm", fixed={"inclination": 55.6}), "astropy unit"),
        (lambda: PolarizationFit(table, "rvm", fixed={"i": 1}), "keys among"),
        (lambda: PolarizationFit(turning, "rvm"), "ephemeris"),
        (lambda: PolarizationFit(3.0, "rvm"), "data must be"),
        (lambda: PolarizationFit(turning, lambda t, a: (a, 0)), "start must name"),
        (lambda: PolarizationFit(turning, lambda t, a: a, start={"a": 1}), "return PD and PA"),
        (lambda: PolarizationFit(sp.BinnedPolarization(turning, "energy", 3), "step"), "of energy"),
        (lambda: fit.compare(quietly(turning.select(energy=(2, 7)), "constant")), "same data"),
        (lambda: turning.derotate(fit).derotate(fit), "earlier derotate"),
    ):
        with pytest.raises(sp.PolarimetryError, match=cause):
            call()


def test_events_bins_and_their_table_give_the_rotation(turning):
    binned = sp.BinnedPolarization(turning, "time", 6)
    for data in (turning, binned):
        assert_near(PolarizationFit(data, "rotation"), {"pd": 0.3, "pa": 0.4, "rate": RATE})
    table = sp.BinnedPolarization(turning, "time", 24).to_table()
    assert_near(quietly(table, "rotation"), {"rate": RATE})


def test_a_constant_is_the_mean_polarisation(stepping):
    events = stepping.select(time=(None, STEP))
    fit, mean = PolarizationFit(events, "constant"), events.polarization()
    assert_near(fit, {"pd": mean.pd, "pa": mean.pa}, 0.2)
    assert list(fit.errors.values()) == pytest.approx([mean.pd_err, mean.pa_err], rel=0.03)


def test_a_rotation_is_told_from_a_step(turning, stepping):
    for events, right, wrong in ((turning, "rotation", "step"), (stepping, "step", "rotation")):
        good, bad = PolarizationFit(events, right), quietly(events, wrong)
        test = good.compare(bad, rng=1, n_simulations=199)
        assert test.is_bound and test.p_value == 0.005 and "a bound" in repr(test)
        assert test.delta_chi2 == pytest.approx(bad.chi2 - good.chi2, abs=0.1)
        assert bad.compare(good, rng=1, n_simulations=199).p_value > 0.01
    low, high = good.interval("time", 0.99)
    assert low < STEP < high < low + 400


def test_a_step_in_a_gap_spans_it_and_aliases_are_modes():
    fit = PolarizationFit(observe(4, lambda t: np.where(t < 1000, 0.9, -0.9), rate=30), "step")
    assert fit.interval("time", 0.999) == pytest.approx((910, 1160), abs=8)
    time = np.r_[0:4, 100:104] * 86400.0
    with pytest.warns(sp.PolarimetryWarning, match="separate solutions"):
        fit = PolarizationFit(table_of(0.2 * np.exp(4e-6j * time), 0.02, time=time), "rotation")
    rates = np.sort([mode["rate"] for mode in fit.modes])
    assert fit.modes[0]["rate"] == pytest.approx(2e-6)
    np.testing.assert_allclose(np.diff(rates), np.pi / 8.64e6, rtol=0.01)


def test_noise_constrains_nothing():
    events = observe(5, lambda t: 0j * t)
    for model, name in (("rotation", "rate"), ("step", "time"), ("rvm", "inclination")):
        with pytest.warns(sp.PolarimetryWarning, match="do not constrain"):
            fit = PolarizationFit(events, model, ephemeris=SPIN)
        assert np.isnan(fit.errors[name]) and fit.intervals[name] == fit.bounds[name]
        assert np.isnan(fit.to_table()["value"][list(fit.values).index(name)])


def test_a_users_function_matches_the_built_in_one(turning):
    def model(time, pd, pa, rate):
        return pd, pa + rate * (time - MIDDLE)

    known = PolarizationFit(turning, "rotation", fixed={"pd": 0.3})
    fit = PolarizationFit(
        turning, model, start={"pa": 0.0, "rate": (-3e-3, 3e-3)}, fixed={"pd": 0.3}
    )
    assert fit.values["rate"] == pytest.approx(known.values["rate"], rel=1e-4)
    assert fit.errors == pytest.approx(known.errors, rel=0.02) and len(fit.modes) == 1
    assert fit.compare(quietly(turning, "constant"), rng=1, n_simulations=9).is_bound
    fit.write("a.ecsv")
    back = PolarizationFit.read("a.ecsv")
    assert back.plot().size == 3 and back.interval("pa", 0.9) == fit.interval("pa", 0.9)
    with pytest.raises(sp.UnsupportedOperationError, match="your function"):
        back.predict([0])


def test_a_fold_with_unequal_bins_gives_the_geometry(pulsar):
    events, truth = pulsar
    profile = sp.PulseProfile(events, SPIN, [-0.1, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.7, 0.9])
    assert profile.rate[0] == pytest.approx(45 * (1 + 0.25 * np.sqrt(2) * np.sinc(0.2)), rel=0.02)
    assert profile.plot().size == 3 and profile.model().dof > 0
    for data in (profile, events):
        assert_near(PolarizationFit(data, "rvm", ephemeris=SPIN), truth)


def test_the_likelihood_is_the_profiles_and_survives_a_pickle(pulsar):
    fit = pickle.loads(pickle.dumps(PolarizationFit(pulsar[0], "rvm", ephemeris=SPIN, fixed=TILT)))
    best = [fit.values[name] for name in fit.free]
    assert (
        fit.log_likelihood(best) == fit.log_likelihood(fit.values) == pytest.approx(-fit.chi2 / 2)
    )
    assert fit.log_likelihood([best, [2, 0, 0]])[1] == -np.inf
    held = quietly(
        pulsar[0],
        "rvm",
        ephemeris=SPIN,
        fixed=TILT | {"obliquity": fit.interval("obliquity", 0.99)[1]},
    )
    assert fit.log_likelihood(best) - fit.log_likelihood(held.values) == pytest.approx(
        6.635 / 2, abs=0.02
    )
    assert fit.plot_contours("obliquity", "spin_pa").get_xlabel() == "obliquity (deg)"


def test_derotated_events_show_the_whole_pd(turning, pulsar):
    for events, model, pd in ((turning, "rotation", 0.3), (pulsar[0], "rvm", 0.5)):
        before = events.phi.copy()
        mean = events.derotate(PolarizationFit(events, model, ephemeris=SPIN)).polarization()
        assert abs(mean.pd - pd) < 3 * mean.pd_err and abs(mean.pa) < mean.pa_err
        np.testing.assert_array_equal(events.phi, before)


def test_a_search_in_f1_finds_the_spin_down():
    def flux(t):
        return 1 + 0.3 * np.cos(2 * np.pi * (1.001 * t - 2e-6 * t**2 / 2))

    events = forward.observe(1, flux, gti=[(0, 900), (1500, 3000)], rate=3)
    found = sp.Ephemeris(0, 1).refine(events, f1_window=5e-6)
    assert (found.f0, found.f1) == (pytest.approx(1.001, abs=4e-5), pytest.approx(-2e-6, abs=3e-8))
    with pytest.raises(sp.InvalidArgumentError, match="limit"):
        sp.Ephemeris(0, 1).refine(events, window=0.01, f1_window=1e-3)


@pytest.mark.chain
def test_the_commands_fit_their_models(turning, pulsar, capsys):
    turning.write("turning.fits")
    assert run("bins", "turning.fits --model rotation --fix pd=0.3 -o a.ecsv") == 0
    assert "a bound, since none" in capsys.readouterr().out
    assert_near(PolarizationFit.read("a_fit.ecsv"), {"rate": RATE})
    pulsar[0].write("pulsar.fits")
    options = "--freq 1 --epoch 0 --search-fdot --phase-edges 0 0.2 0.3 0.5 1"
    options += " --model rvm --fix inclination=60"
    assert run("fold", f"pulsar.fits {options} -o b.fits") == 0
    assert "orthogonal mode" in capsys.readouterr().out
    assert_near(PolarizationFit.read("b_fit.fits"), {"obliquity": 0.7})
    assert sp.PulseProfile.read("b.fits").phase.size == 4
    assert run("bins", "turning.fits --by energy --model step") == 1


@pytest.mark.parametrize(("wave", "codes"), [(0, []), (0.45, ["poor_fit"])])
def test_a_slow_misfit_is_not_lost_among_many_noisy_bins(wave, codes):
    """The wave adds 0.45² × 400 = 81 to a χ² whose own scatter is 40."""
    time = 1000.0 * np.arange(400)
    noise = np.random.default_rng(1).normal(size=(2, 400))
    noise /= noise.std()
    value = 0.8 + wave * np.exp(2j * np.pi * time / 2e5) + noise[0] + 1j * noise[1]
    error = np.full(400, 0.1)
    table = {"time": time, "q": 0.1 * value.real, "u": 0.1 * value.imag}
    with warnings.catch_warnings(action="ignore", category=sp.PolarimetryWarning):
        fit = sp.PolarizationFit(table | {"q_err": error, "u_err": error}, "constant")
    assert fit.p_value > 1e-3
    assert [caveat.code for caveat in fit.caveats] == codes
