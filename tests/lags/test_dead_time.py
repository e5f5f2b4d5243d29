"""Dead time carries one energy band's variability into another's, and can be undone."""

import numpy as np
import pytest
from scipy.special import j0, j1

import stingray_polarimetry as sp

from .. import forward

ANALYSIS = ((0.95, 1.05), 1 / 32, 20)
BINNING = np.sinc(1 / 32)
BANDS = {"energy_edges": [2, 4, 7]}


def two_bands(seed, soft, hard, *, span=600, n_detectors=3, dead_time=1.2e-3, on=None):
    """Each band is (counts/s in a detector, complex rms at 1 Hz). PA follows a wave of lag zero."""
    rng = np.random.default_rng(seed)
    rows = []
    for detector in range(1, n_detectors + 1):
        times = []
        for rate, amplitude in (soft, hard):
            time = rng.uniform(0, span, rng.poisson(1.5 * rate * span))
            flux = 1 + abs(amplitude) * forward.wave(1, np.angle(amplitude))(time)
            times.append(time[1.5 * rng.random(time.size) < flux * (on(time) if on else 1)])
        time, energy = np.concatenate(times), np.repeat([3.0, 6.0], list(map(len, times)))
        order = np.argsort(time)
        order = order[forward._recorded(time[order], dead_time)]
        rows.append([time[order], energy[order], np.full(order.size, detector)])
    time, energy, detector = map(np.concatenate, zip(*rows, strict=True))
    energy += rng.uniform(-1, 1, energy.size)
    phi = forward.draw_angles(0.8 * np.exp(0.3j * forward.wave(1)(time)), rng)
    live = 1 - dead_time * time.size / n_detectors / span
    columns = {"phi": phi, "energy": energy, "detector_id": detector}
    return sp.PolarimetricEventList(time, **columns, gti=[(0, span)], live_fraction=live)


@pytest.mark.filterwarnings("ignore:the modulation is deep")
@pytest.mark.parametrize("n_detectors", [1, 3])
def test_a_steady_band_beside_a_varying_one(n_detectors):
    events = two_bands(1, (320, 0.2), (100, 0), n_detectors=n_detectors, span=1800 // n_detectors)
    with pytest.warns(sp.PolarimetryWarning, match="dead time of 33%.*flux rms"):
        seen = sp.PolarimetricLagSpectrum(events, *ANALYSIS, **BANDS, pairs="all")
    true = sp.PolarimetricLagSpectrum(
        events, *ANALYSIS, **BANDS, pairs="all", correct_deadtime=True
    )
    assert seen.flux_rms[0, 1] == pytest.approx(0.335 * 0.2 * 320 / 420, abs=0.008)
    assert true.flux_rms[0, 0] == pytest.approx(0.2 * BINNING, rel=0.03)
    assert true.flux_rms[0, 1] < 3 * true.flux_rms_err[0, 1] < 0.012
    np.testing.assert_allclose(true.pa_rms, seen.pa_rms, rtol=1e-9)


@pytest.mark.parametrize("pairs", ["cross", "all"])
def test_lags_against_a_reference_band(pairs):
    events = two_bands(2, (300, 0.06), (100, 0.2 * np.exp(0.6j)), span=2000)
    options = {"ref_band": (2, 4), "pairs": pairs, **BANDS}
    with pytest.warns(sp.PolarimetryWarning, match=r"lags against ref_band \(up to 0.[23]"):
        seen = sp.PolarimetricLagSpectrum(events, *ANALYSIS, **options)
    true = sp.PolarimetricLagSpectrum(events, *ANALYSIS, **options, correct_deadtime=True)
    assert seen.pa_lag[0] == pytest.approx([0.26, 0.26], abs=0.06)
    assert true.pa_lag[0] == pytest.approx([0, 0], abs=0.05)
    assert true.flux_rms[0] == pytest.approx(np.array([0.06, 0.2]) * BINNING, rel=0.03)
    swing = 0.3 * np.sqrt(2)  # the amplitude of twice the PA
    assert true.pa_rms[0, 0] == pytest.approx(0.3 * j1(swing) / (swing * j0(swing)), rel=0.03)


def test_the_dead_time_of_the_bright_times_is_what_counts():
    events = two_bands(3, (320, 0.1), (100, 0.1), span=1200, on=lambda time: time < 400)
    assert events.live_fraction == pytest.approx(0.89, abs=0.01)
    assert sp.PolarimetricLagSpectrum(events, *ANALYSIS, **BANDS).caveats == ()  # they vary alike
    true = sp.PolarimetricLagSpectrum(events, *ANALYSIS, correct_deadtime=True)
    # Stingray's convention includes the rms of the rate, which is the root of 3 here.
    assert true.flux_rms[0] == pytest.approx(0.1 * np.sqrt(3) * BINNING, rel=0.03)


def test_a_dead_time_within_the_errors_gives_no_warning():
    events = two_bands(4, (8, 0.2), (3, 0.1j))
    assert sp.PolarimetricLagSpectrum(events, *ANALYSIS, **BANDS, ref_band=(2, 4)).caveats == ()


def test_a_cut_in_time_has_the_live_fraction_of_its_own_rate():
    events = two_bands(
        5, (320, 0.1), (100, 0.1), span=300, on=lambda time: 0.2 + 0.8 * (time < 100)
    )
    bright, faint = events.select(time=(0, 100)), events.select(gti=[(100, 300)])
    assert bright.live_fraction == pytest.approx(1 / (1 + 420 * 1.2e-3), abs=0.005)
    assert faint.live_fraction == pytest.approx(1 / (1 + 84 * 1.2e-3), abs=0.005)
    assert bright.join(faint).live_fraction == pytest.approx(events.live_fraction, abs=1e-3)


def test_a_simulated_eclipse_counts_as_live_time():
    steady = sp.VariableSource(sp.Pulsation(1.0, rms=0.1))
    events = sp.simulate_observation(sp.ChangingSource(steady, fade=20), 200, 900, rng=1)
    dead_seconds = sp.Instrument().dead_time * len(events) / 3
    assert events.live_fraction == pytest.approx(1 - dead_seconds / 200, abs=0.002)


def test_each_bands_flux_lag_and_its_error():
    """Behind the sum of two equal bands, a lag has the error of that sum's phase."""
    events = two_bands(6, (100, 0.1), (100, 0.1 * np.exp(0.6j)), dead_time=0)
    lags = sp.PolarimetricLagSpectrum(events, *ANALYSIS, **BANDS)
    of_one_band = 1 / (0.1 * BINNING * np.sqrt(len(events) / 2))
    of_the_sum = of_one_band / np.sqrt(2) / np.cos(0.3)
    assert lags.flux_lag_err[0] == pytest.approx([of_the_sum] * 2, rel=0.1)
    assert lags.flux_lag[0] == pytest.approx([-0.3, 0.3], abs=3 * of_one_band)
    np.testing.assert_array_equal(lags.to_table()["flux_lag"], lags.flux_lag[0])
