import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.angles.overview import long_segment, peaks_of

from .. import forward
from ..pulse.test_search import profile


def peaks(flux, seed=1, span=2560, rate=10, length=64):
    events = forward.observe(seed, flux, gti=[(0, span)], rate=rate)
    return peaks_of(sp.PolarimetricAveragedCrossspectrum(events, 1 / 16, length, n_phi=2))


def noisy(power, rms, seed=1, span=2560):
    wave = forward.noise(power, span, 1 / 64, np.random.default_rng(seed))(0)
    return lambda t: np.exp(rms * wave(t)) / np.exp(rms**2 / 2)


@pytest.mark.parametrize("frequency", [0.1, 1.0, 1.004, 1.0078, 5.31])
def test_a_pulse_is_one_narrow_peak_wherever_it_falls_between_bins(frequency):
    (peak,) = peaks(forward.pulsed(0.3, frequency))
    assert peak.narrow and peak.low < frequency < peak.high < peak.low + 4.1 / 64
    assert peak.freq == pytest.approx(frequency, abs=0.25 / 64)


def test_a_qpo_is_one_broad_peak_of_about_its_width():
    (peak,) = peaks(noisy(forward.lorentzian(2, 0.1), 0.25), rate=30)
    assert not peak.narrow and peak.freq == pytest.approx(2, abs=0.05)
    assert 0.1 < peak.high - peak.low < 0.5


@pytest.mark.parametrize("seed", range(8))
def test_red_noise_and_one_bright_flare_make_no_peak(seed):
    assert peaks(noisy(forward.lorentzian(0, 0.3), 0.4, seed), seed, rate=30) == []
    assert peaks(lambda t: 1 + 300 * (abs(t - 1000) < 1.5), seed, rate=0.3) == []


@pytest.mark.parametrize("rate", [0.001, 0.003, 0.01, 0.02, 0.05])
def test_a_few_events_make_no_peak(rate):
    assert not any(peaks(np.ones_like, seed, 25_600, rate) for seed in range(5))


@pytest.mark.parametrize(
    ("gti", "length"),
    [([(0, 1e5)], 256), ([(0, 3000)], 64), ([(n * 500, n * 500 + 200) for n in range(99)], 64)],
)
def test_segments_are_as_long_as_the_good_time_allows(gti, length):
    assert long_segment(np.array(gti)) == length


def slow_peaks(flux):
    gti = [(5800 * n, 5800 * n + 3300) for n in range(12)]
    events = forward.observe(1, flux, gti=gti, rate=1)
    return peaks_of(sp.PolarimetricAveragedCrossspectrum(events, 4, 3072, n_phi=2))


def test_a_slow_pulses_fundamental_is_the_strongest_and_the_dither_is_no_peak():
    found = slow_peaks(profile(1 / 205, 0.45, 0.2, 0.12))
    assert [round(peak.freq * 205, 1) for peak in found] == [1, 2, 3]
    assert slow_peaks(profile(1 / 127 + 1 / 900, 0.2)) == []
