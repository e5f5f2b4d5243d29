"""Sources that eclipse, turn, sit on a background or vary near Nyquist, with known amplitudes.

The toy has three detectors at 100 counts/s each and pulses at 1 Hz with 20% rms. Its PD varies a
quarter of a cycle after its flux.
"""

import numpy as np
import pytest
from scipy import optimize

import stingray_polarimetry as sp
from stingray_polarimetry import PolarimetricLagSpectrum
from stingray_polarimetry.significance import sigma

from .. import forward
from ..cli.test_commands import run

BAND, DT, SEGMENT, SPAN = (0.9, 1.1), 1 / 16, 16, 3200


def swing(pd=0.3, pd_rms=0.1, pd_lag=np.pi / 2, pa_rms=0.0, frequency=1, turn=lambda t: 0):
    steady = forward.swinging(
        lambda lag: forward.wave(frequency, lag), pd, 0.2, pd_rms, pd_lag, pa_rms
    )
    return lambda t, energy=None: steady(t) * np.exp(2j * turn(t))


def toy(stokes=None, brightness=lambda t: 1, flux=None, **options):
    flux = flux or forward.pulsed(0.2)
    options = {"background": 0, "gti": [(0, SPAN)], "rate": 100, "mu": 0.9} | options
    return forward.over_background(
        1, lambda t: brightness(t) * flux(t), stokes or swing(), **options
    )


def assert_finds(lags, pd_rms, precision=0.06):
    assert lags.pd_rms[0] == pytest.approx(pd_rms, abs=3 * lags.pd_rms_err[0])
    assert lags.pd_rms_err[0] < precision * pd_rms < pd_rms < lags.upper_limit().pd_rms[0]


@pytest.mark.parametrize("faint", [0, 0.1])
@pytest.mark.parametrize("n_detectors", [3, 1])
def test_a_source_that_is_eclipsed_or_fainter_half_the_time(faint, n_detectors):
    events = toy(brightness=lambda t: np.where(t // 400 % 2, faint, 1), n_detectors=n_detectors)
    events.provenance_json = '{"live_fraction": {"1": 1}}'
    lags = PolarimetricLagSpectrum(
        events, BAND, DT, SEGMENT, pairs="cross" if n_detectors > 1 else "all"
    )
    assert_finds(lags, 0.1)
    gain = np.sqrt((1 + faint**2) / 2) / ((1 + faint) / 2)
    assert lags.flux_rms[0] == pytest.approx(0.2 * gain, rel=0.03) and not lags.nonlinear[0]


def test_the_angle_bands_of_an_eclipsed_source_are_still_predicted():
    events = toy(brightness=lambda t: t < SPAN / 3, flux=forward.pulsed(0.15))
    lags, spectrum = (
        k(events, BAND, DT, SEGMENT) for k in (PolarimetricLagSpectrum, sp.PhiSpectrum)
    )
    curves = lags.predict(spectrum)
    assert curves.chi2 < 1.6 * curves.dof < spectrum.null_test().chi2_null / 4


def test_a_pa_that_moves_by_60_degrees_half_way():
    events = toy(swing(pd_rms=0.05, turn=lambda t: np.radians(60) * (t > SPAN / 2)))
    with pytest.warns(sp.PolarimetryWarning, match="mean PA changes"):
        lags = PolarimetricLagSpectrum(events, BAND, DT, SEGMENT)
    assert_finds(lags, 0.05)
    assert lags.pd_lag[0] == pytest.approx(np.pi / 2, abs=3 * lags.pd_lag_err[0])
    assert np.hypot(*np.abs([lags.q_amplitude, lags.u_amplitude])) == pytest.approx(
        0.025, abs=0.006
    )
    assert (
        lags.mean_test.sigma > 10 and "changes slowly" in repr(lags) and "HENpolbins" in repr(lags)
    )
    assert lags.mean_test.settings["edges"][1] == SPAN / 2
    lags.write("a.ecsv")
    assert repr(PolarimetricLagSpectrum.read("a.ecsv").mean_test) == repr(lags.mean_test)


@pytest.mark.filterwarnings("ignore:the mean PA changes")
def test_a_pa_that_turns_through_180_degrees_keeps_its_amplitudes():
    events = toy(swing(pa_rms=0.1, turn=lambda t: np.pi * t / SPAN))
    lags = PolarimetricLagSpectrum(events, BAND, DT, SEGMENT)
    assert_finds(lags, 0.1)
    assert lags.pa_rms[0] == pytest.approx(0.1, abs=3 * lags.pa_rms_err[0])
    assert lags.sigma[0] < 3 and lags.mean_pd < 0.01 and lags.plot()[1].get_ylabel() == "PD rms (%)"


@pytest.mark.parametrize(
    ("command", "options"), [("lags", "-f 0.9 1.1"), ("phi", "-f 0.9 1.1"), ("fold", "--freq 1")]
)
def test_no_command_says_that_a_turning_source_does_not_vary(command, options, capsys):
    toy(swing(pd_rms=0, turn=lambda t: np.pi * t / 320), gti=[(0, 320)]).write("a.fits")
    assert run(command, f"a.fits {options}") == 0
    out = capsys.readouterr().out
    assert "no variation" not in out and "changes slowly" in out and "HENpolbins" in out


@pytest.mark.filterwarnings("ignore:the mean PA changes")
def test_shuffles_keep_a_slow_change():
    events = toy(swing(pd=0.6, pd_rms=0, turn=lambda t: 1.0 * (t > 160)), gti=[(0, 320)], rate=30)
    lags = PolarimetricLagSpectrum(events, BAND, DT, SEGMENT)
    assert np.mean(sp.shuffle_test(events, lags, 60, rng=1).shuffled) == pytest.approx(4, abs=1.1)


def test_a_steady_pd_under_as_much_background_again():
    events = toy(forward.steady(0.5, 0.2), background=100, background_stokes=0, gti=[(0, 800)])
    lags = PolarimetricLagSpectrum(events, BAND, DT, SEGMENT)
    assert lags.mean_pd == pytest.approx(0.5, abs=3 * lags.mean_err)
    tests = sp.PhiSpectrum(events, BAND, DT, SEGMENT), sp.PulseProfile(events, sp.Ephemeris(0, 1))
    assert max(lags.sigma[0], *(one.null_test().sigma for one in tests)) < 3
    unsubtracted = forward.with_angles(events, events.phi)
    assert PolarimetricLagSpectrum(unsubtracted, BAND, DT, SEGMENT).sigma[0] > 5


def test_time_bins_do_not_lower_an_amplitude_near_nyquist():
    events = toy(swing(frequency=24), flux=forward.pulsed(0.2, 24))
    assert_finds(PolarimetricLagSpectrum(events, (20, 32), 1 / 64, SEGMENT), 0.1)


def test_a_time_lag_takes_the_frequency_of_the_peak_and_not_of_the_band():
    lags = PolarimetricLagSpectrum(toy(swing(pd_lag=0.2 * np.pi)), (0.75, 1.8), DT, SEGMENT)
    assert lags.effective_freq[0] == pytest.approx(1, abs=0.003) and lags.freq[0] == 1.25
    assert lags.pd_time_lag[0] == pytest.approx(0.1, abs=3 * lags.pd_time_lag_err[0])
    assert lags.pd_time_lag_err[0] < 0.005


def test_a_pd_signal_at_twice_the_frequency_of_a_swing_is_nonlinear():
    def flux(t):
        return forward.pulsed(0.2)(t) + 0.15 * forward.wave(2)(t) + 0.1 * forward.wave(3.5)(t)

    def stokes(t, energy):
        return swing(0.6, 0, pa_rms=0.17)(t) * (1 + 0.1 * forward.wave(3.5)(t))

    with pytest.warns(sp.PolarimetryWarning, match="half its frequency"):
        lags = PolarimetricLagSpectrum(toy(stokes, flux=flux), [0.9, 1.4, 2.5, 4], DT, SEGMENT)
    assert (lags.pd_sigma[1:] > 5).all() and lags.nonlinear.tolist() == [False, True, False]


def test_a_detection_at_the_dithers_frequencies_is_named():
    events = toy(swing(frequency=1 / 128), flux=forward.pulsed(0.2, 1 / 128), rate=10)
    with pytest.warns(sp.PolarimetryWarning, match="dither"):
        PolarimetricLagSpectrum(events, (0.007, 0.009), 4, 512)
    quiet = toy(forward.steady(0.3, 0), flux=forward.pulsed(0.2, 1 / 128), rate=10)
    assert PolarimetricLagSpectrum(quiet, (0.007, 0.009), 4, 512).sigma[0] < 3


def late(t):
    return t > SPAN / 2


UNCORRECTABLE = {
    "fractional rms of the flux changes": {
        "flux": lambda t: 1 + (0.25 - 0.2 * late(t)) * forward.wave(1)(t)
    },
    "lag of the polarisation changes": {
        "stokes": lambda t, e: np.where(late(t), swing()(t), swing(pd_lag=-1)(t))
    },
    "changes within segments": {"brightness": lambda t: 1 + 0.9 * np.sin(np.pi * t / 4)},
    "describe only the rest": {"stokes": lambda t, e: late(t) * swing()(t)},
}


@pytest.mark.parametrize("cause", UNCORRECTABLE)
def test_what_cannot_be_corrected_is_named_and_kept_in_the_file(cause):
    with pytest.warns(sp.PolarimetryWarning, match=cause):
        lags = PolarimetricLagSpectrum(
            toy(rate=30, **UNCORRECTABLE[cause]), (0.6, 1.4), DT, SEGMENT
        )
    (kept,) = lags.to_table().meta["summary"]["warnings"]
    assert cause in kept and ("lag" in cause or lags.upper_limit().pd_rms[0] > 0.1)


def test_energy_bands_past_the_events_are_cut(capsys):
    events = toy(gti=[(0, 320)])
    with pytest.warns(sp.PolarimetryWarning, match="cut to 2-8 keV"):
        lags = PolarimetricLagSpectrum(events, BAND, DT, SEGMENT, energy_edges=[0, 1, 4, 10, 15])
    assert lags.energy_edges.tolist() == [2, 4, 8] and np.isfinite(lags.sigma).all()
    events.apply_mask((events.energy < 3) | (events.energy > 4)).write("a.fits")
    assert run("lags", "a.fits -f 0.9 1.1 --energy-edges 1 3 4 12 15") == 0
    assert "nan" not in capsys.readouterr().out


def likelihood_ratio(events):
    waves = events.mu * np.array([events.q, events.u]) / 2
    inside = {"type": "ineq", "fun": lambda p: 0.9999 - p @ p}
    fit = optimize.minimize(
        lambda p: -np.log1p(p @ waves).mean(), [0, 0], constraints=inside, tol=1e-12
    )
    return -2 * fit.fun * len(events)


@pytest.mark.parametrize(
    "shares", [{0: 0.55, 90: 0.45}, {0: 0.9, 45: 0.1}, {0: 0.5, 60: 0.3, 120: 0.2}, {20: 1.0}]
)
def test_angles_of_few_values_are_no_more_significant_than_their_likelihood_ratio(shares):
    events, rng = toy(gti=[(0, 64)], mu=forward.ixpe_mu), np.random.default_rng(1)
    phi = np.radians(rng.choice(list(shares), len(events), p=list(shares.values())))
    events = forward.with_angles(events, phi)
    with pytest.warns(sp.PolarimetryWarning, match="not spread"):
        mean = events.polarization()
    assert 0.8 < mean.sigma / sigma(-likelihood_ratio(events) / 2) <= 1


@pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")
def test_angles_of_few_values_do_not_seem_to_follow_the_flux():
    events, rng, found = toy(gti=[(0, 32)], mu=forward.ixpe_mu), np.random.default_rng(1), []
    for _ in range(40):
        phi = rng.choice([0, 0.3, 0.8], len(events), p=[0.96, 0.03, 0.01])
        lumpy = forward.with_angles(events, phi, energy=None)
        found.append(PolarimetricLagSpectrum(lumpy, BAND, DT, SEGMENT).chi2[0])
    assert np.mean(found) == pytest.approx(4, abs=1.4)


def test_cen_x3s_cospectrum_errors_match_its_scatter(cen_x3):
    spectrum = sp.PolarimetricAveragedCrossspectrum(cen_x3, 1 / 16, 256, n_phi=4)
    for one in (spectrum, spectrum.rebin(f=4), spectrum.band(1)):
        quiet = one.freq > 1.5
        pulls = one.power[quiet].view(float) / one.power_err[quiet].view(float)
        assert pulls.reshape(-1, 2).std(axis=0) == pytest.approx([1, 1], abs=0.1)
    spectrum.write("a.fits")
    back = sp.PolarimetricAveragedCrossspectrum.read("a.fits")
    np.testing.assert_array_equal(back.power_err, spectrum.power_err)
