"""Folds in energy bands, less the off-pulse emission, and with phase zero moved."""

import pickle
import warnings

import numpy as np
import pytest
from astropy import units

import stingray_polarimetry as sp
from stingray_polarimetry.binned import shared_noise
from stingray_polarimetry.pulse import zero
from stingray_polarimetry.pulse.same_pa import same_pa

from .. import forward
from . import nebula
from .nebula import BANDS, OFF_PULSE, SPIN

pytestmark = pytest.mark.filterwarnings("ignore:.*above its background")


@pytest.fixture(scope="module")
def events():
    return nebula.observe(1, nebula.swinging(), 60_000, 60_000)


@pytest.fixture(scope="module")
def banded(events):
    return sp.PulseProfile(events, SPIN, 8, energy_edges=BANDS)


@pytest.fixture(scope="module")
def net(events):
    return sp.PulseProfile(events, SPIN, 5, off_pulse=OFF_PULSE)


def test_each_band_is_the_fold_of_its_own_events(events, banded):
    alone = [
        sp.PulseProfile(events.apply_mask(np.digitize(events.energy, BANDS) == n), SPIN, 8)
        for n in (1, 2, 3)
    ]
    for name in ("exposure", "rate", "q", "u_err", "pa", "sigma", "pd_limit", "effective_mu"):
        each = np.transpose([getattr(one, name) for one in alone])
        np.testing.assert_allclose(getattr(banded, name), each, rtol=1e-6)
    test = banded.null_test()
    assert test.chi2 == pytest.approx(sum(one.null_test().chi2 for one in alone))
    assert test.dof == 42 and len(test.to_table()) == 24 and len(test.plot().containers) == 6
    row = banded.to_table()[4]
    assert (row["phase_low"], row["energy_low"], row["q"]) == (0.125, 3, banded.q[1, 1])


def test_the_limits_and_significances_are_those_of_bins():
    weak = nebula.observe(2, nebula.steady(0.1), 20_000, 0, flux=nebula.shallow)
    fold = sp.PulseProfile(weak, SPIN, 8).to_table()
    bins = sp.BinnedPolarization(weak, SPIN, 8).to_table()
    assert 0 < fold["detected"].sum() < 8
    for name in ("phase_low", "phase_high", "pd_limit", "p_value", "sigma"):
        np.testing.assert_allclose(fold[name], bins[name])


def test_off_pulse_is_a_background_whose_scale_is_the_ratio_of_exposures(events, net):
    """The first bin overlaps the range, and its events there belong to the background alone."""
    phase = events.time % 1
    is_off = (phase >= 0.87) | (phase < 0.1)
    source = events.apply_mask((phase >= 0.1) & (phase < 0.2))
    scale = 0.1 * 3 / (0.13 * 2 + 0.1 * 3)
    expected = source.with_background(events.apply_mask(is_off), scale).polarization()
    whole = sp.PulseProfile(events, SPIN, [0, 0.2, 0.4], off_pulse=(-0.13, 0.1) * units.cycle)
    for fold in (net, whole):
        for name in ("q", "u", "q_err", "pa_err"):
            assert getattr(fold, name)[0] == pytest.approx(getattr(expected, name), rel=1e-6)
    n_on = len(source)
    n_in = np.sum(phase < 0.1)
    n_out = np.sum(phase >= 0.87)
    s = 2 * scale
    assert net.rate[0] == pytest.approx((n_on + (1 - s) * n_in - s * n_out) / 0.6)
    assert net.rate_err[0] == pytest.approx(
        np.sqrt(n_on + (1 - s) ** 2 * n_in + s**2 * n_out) / 0.6
    )


def test_the_pulsar_is_recovered_from_its_nebula(events, net):
    truth = nebula.true_stokes(nebula.swinging(), net.edges)
    assert np.abs((net.q + 1j * net.u - truth) / net.q_err).max() < 3
    mixed = sp.PulseProfile(events, SPIN, 5)
    assert np.abs((mixed.q + 1j * mixed.u - truth) / mixed.q_err).min() > 8


def test_bins_within_the_range_are_blank_without_a_warning(events):
    fold = sp.PulseProfile(events, SPIN, 10, off_pulse=(0.9, 0.1))
    assert np.isnan(fold.q[[0, -1]]).all() and np.isfinite(fold.q[1:-1]).all()
    assert np.abs(fold.rate / fold.rate_err)[[0, -1]].max() < 3 and not fold.caveats
    assert fold.null_test().dof == 14 and fold.model(order=1).dof == 10


def test_off_pulse_takes_the_place_of_a_background_region(events, net):
    both = events.with_background(nebula.observe(3, nebula.steady(0), 0, 5000), 0.5)
    with pytest.warns(sp.PolarimetryWarning, match="region is not used"):
        fold = sp.PulseProfile(both, SPIN, 5, off_pulse=OFF_PULSE)
    np.testing.assert_array_equal(fold.q, net.q)
    assert "background" not in fold.provenance and both.provenance["background"]


def test_whitening_gives_the_chi2_of_the_full_covariance():
    values, error, share = np.random.default_rng(1).uniform(0.1, 0.9, (3, 6))
    covariance = np.outer(error, error) * (np.diag(1 - share**2) + np.outer(share, share))
    chi2 = np.sum(shared_noise.whitened(values, error, share) ** 2)
    assert chi2 == pytest.approx(values @ np.linalg.solve(covariance, values))


def test_the_test_of_a_constant_is_that_of_no_subtraction_where_the_flux_is_flat():
    """The noise of what is subtracted then moves all bins alike, and must drop out of χ²."""
    box = nebula.observe(4, nebula.steady(0.2), 100_000, 20_000, lambda t: 1.0 * (t % 1 > 0.1))
    edges = np.linspace(0.1, 1, 4)
    subtracted = sp.PulseProfile(box, SPIN, edges, off_pulse=(0, 0.1)).null_test()
    assert subtracted.chi2 == pytest.approx(
        sp.PulseProfile(box, SPIN, edges).null_test().chi2, rel=0.1
    )


def test_the_test_of_pa_ignores_pd_and_sees_a_turn_or_an_orthogonal_mode(banded):
    assert banded.energy_test().dof == 16 and banded.energy_test().q_pull.shape == (8, 3)

    def sigma(turn):
        def stokes(phase, energy):
            return nebula.swinging()(phase, energy) * np.exp(2j * turn * (energy > 5))

        events = nebula.observe(5, stokes, 60_000, 0, nebula.shallow)
        return sp.PulseProfile(events, SPIN, 3, energy_edges=(2, 5, 8)).energy_test().sigma

    assert sigma(0) < 2.5 and sigma(0.3) > 5 and sigma(np.pi / 2) > 10


def test_strong_bands_give_the_chi2_of_their_difference_in_pa():
    z = np.array([[300 * np.exp(0.01j), 400]])
    outcome = same_pa(z, np.zeros((1, 2)))
    assert outcome.chi2 == pytest.approx(0.01**2 / (300**-2 + 400**-2), rel=2e-3)
    assert outcome.log_p == pytest.approx(np.log(0.0164), abs=0.01)


@pytest.mark.parametrize(("extreme", "expected"), [("maximum", 0.3), ("minimum", 0.8)])
def test_zero_moves_to_the_extreme_of_the_pulse(extreme, expected):
    events = nebula.observe(
        6, nebula.steady(0), 20_000, 0, lambda t: 1 + np.cos(2 * np.pi * (t - 0.3)) / 2
    )
    events.mjdref = 50_000
    fold = sp.PulseProfile(events, SPIN, phase_zero=extreme)
    assert fold.ephemeris.epoch == pytest.approx(expected, abs=0.015)
    assert (fold.epoch_mjd - 50_000) * 86400 == pytest.approx(fold.ephemeris.epoch, abs=1e-5)
    np.testing.assert_array_equal(fold.q, sp.PulseProfile(events, fold.ephemeris).q)


def test_moving_zero_takes_one_constant_from_every_phase():
    time = np.linspace(-3000, 9000, 50)
    spin = sp.Ephemeris(
        100,
        0.01,
        1e-7,
        1e-11,
        higher=[1e-15],
        glitches=[(20, 0.2, 1e-4)],
        offsets=(time, np.sin(time / 4000)),
    )
    moved = zero.with_zero_at(spin, 0.7)
    np.testing.assert_allclose((spin.phase(time) - moved.phase(time)) % 1, 0.7, atol=1e-10)
    assert np.sin(np.pi * moved.phase(zero.time_of_zero(moved))) == pytest.approx(0, abs=1e-9)


def test_files_and_pickles_keep_the_bands_and_the_shared_noise(events, tmp_path):
    fold = sp.PulseProfile(events, SPIN, 5, energy_edges=BANDS, off_pulse=OFF_PULSE)
    assert fold.period == 1 and np.isnan(fold.epoch_mjd) and "5 bins in 3 bands" in repr(fold)
    copies = [pickle.loads(pickle.dumps(fold))]
    for name in ("fold.ecsv", "fold.fits"):
        fold.write(tmp_path / name)
        copies.append(sp.PulseProfile.read(tmp_path / name))
    for copy in copies:
        assert copy.null_test().chi2 == fold.null_test().chi2
        assert copy.energy_test().chi2 == fold.energy_test().chi2
        np.testing.assert_array_equal(copy.pd_limit, fold.pd_limit)
    fold.energy_test().write(tmp_path / "test.fits")
    assert sp.ConstancyTest.read(tmp_path / "test.fits").u_pull.shape == (5, 3)


def test_plots_take_a_label_and_a_colour_and_draw_limits_as_limits(banded, net):
    axes = banded.plot(net.plot(label="Net", color="red"), label="All")
    names = [text.get_text() for text in axes[0].get_legend().get_texts()]
    assert names == ["Net", "All, 2-3 keV", "All, 3-5 keV", "All, 5-8 keV"]
    assert axes[0].lines[0].get_color() == "red" and "limit" in axes[1].get_title("right")
    assert axes[2].lines[0].get_ydata().size == 2 * net.detected.sum() < 10
    loop = net.plot_qu(banded.plot_qu(), label="Net")
    assert len(loop.get_legend().get_texts()) == 4
    assert len({ring.radius for ring in loop.patches}) == len(loop.patches) > 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"off_pulse": (0.2, 0.2)}, "part of one cycle"),
        ({"off_pulse": (0, 1)}, "part of one cycle"),
        ({"off_pulse": (300, 350)}, "in cycles"),
        ({"off_pulse": (0.1, 0.10001)}, "widen it"),
        ({"phase_zero": "peak"}, "maximum"),
        ({"energy_edges": (20, 30)}, "none lies within"),
    ],
)
def test_bad_options_are_named(events, options, words):
    with pytest.raises(sp.PolarimetryError, match=words):
        sp.PulseProfile(events, SPIN, **options)


def test_what_a_fold_cannot_do_is_refused(banded, net):
    for call, words in [
        (banded.model, "without energy_edges"),
        (lambda: banded.fit_mu(None), "without energy_edges"),
        (lambda: net.predict(None), "without off_pulse"),
        (lambda: net.model("polynomial"), "harmonics"),
        (net.energy_test, "two or more"),
    ]:
        with pytest.raises(sp.UnsupportedOperationError, match=words):
            call()


def test_a_fold_and_a_fit_of_events_each_say_once_that_there_is_no_pulse():
    steady = forward.observe(1, forward.pulsed(0), forward.steady(0.5, 1), rate=20)
    with warnings.catch_warnings(action="ignore"):
        fold = sp.PulseProfile(steady, SPIN, phase_zero="maximum")
        fit = sp.PolarizationFit(steady, "rvm", ephemeris=SPIN, fixed=nebula.GEOMETRY)
    for result in (fold, fit):
        assert [one.code for one in result.caveats].count("no_pulse") == 1


def test_the_bias_of_dead_time_on_an_off_pulse_fold_is_named_with_its_size():
    """An unpolarised pulsar, as bright as its nebula when it is on."""

    def flux(time):
        return 1.0 + (time % 1 < 0.5)

    events = forward.observe(
        1,
        flux,
        lambda time, energy: 0.9 / flux(time) + 0j,
        gti=[(0, 600)],
        rate=100,
        dead_time=1e-3,
    )
    with pytest.warns(sp.PolarimetryWarning, match=r"moves q and u by up to (8|9|10)\b"):
        fold = sp.PulseProfile(events, SPIN, 2, off_pulse=(0.5, 1))
    assert fold.q[0] == pytest.approx(-0.095, abs=3 * fold.q_err[0]) and fold.q_err[0] < 0.012


def test_an_off_pulse_range_in_which_the_pulsar_shines_is_named(events):
    brightest = sp.PulseProfile(events, SPIN, 5).rate.argmax() / 5
    with pytest.warns(sp.PolarimetryWarning, match="a negative rate.*is not off there"):
        sp.PulseProfile(events, SPIN, 5, off_pulse=(brightest, brightest + 0.2))
