import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry.events.observation import Observation
from stingray_polarimetry.fourier import transforms
from stingray_polarimetry.fourier.lane_curves import LaneCurves
from stingray_polarimetry.fourier.segments import Segments

from .. import forward
from ..benchmarks.tools import one_thread

pytestmark = pytest.mark.filterwarnings("ignore:the modulation is deep")
BOTH = pytest.mark.parametrize("kind", [sp.PhiSpectrum, sp.PolarimetricLagSpectrum])


def numbers(events, band=(0.5, 1.5), dt=1 / 16, segment_size=10):
    phi = sp.PhiSpectrum(events, band, dt, segment_size)
    lags = sp.PolarimetricLagSpectrum(events, band, dt, segment_size)
    cross = sp.PolarimetricAveragedCrossspectrum(events, dt, segment_size).band(3).power
    return np.r_[phi.cross, phi.rms_err, lags.q_amplitude, lags.chi2, lags.pa_lag_err, cross]


def test_touching_gtis_are_one():
    events = forward.observe(1, gti=[(0, 6), (6, 12), (12, 20)])
    assert sp.PhiSpectrum(events, (0.9, 1.1), 1 / 16, 10).m == 2


@BOTH
def test_the_length_really_used_is_reported(toy, kind):
    with pytest.warns(sp.PolarimetryWarning, match=r"9\.9 s, not 10 s"):
        assert kind(toy, (0.8, 1.2), 0.3, 10).segment_size == pytest.approx(9.9)


def test_a_band_from_a_fourier_frequency_holds_it(toy):
    with pytest.warns(sp.PolarimetryWarning, match="does not vary"):
        spectrum = sp.PhiSpectrum(toy, (0.1, 1), 1 / 16, 10)
    assert spectrum.n_freq == 9 and np.isfinite(spectrum.phase_lag_err).all()
    spectrum = sp.PhiSpectrum(toy, (1, 1.1), 1 / 16, 10)
    assert spectrum.n_freq == 1 and np.isfinite(spectrum.rms_err).all()
    assert sp.PhiSpectrum(toy, (0, 8), 1 / 16, 10).n_freq == 79


@BOTH
@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (((0.9, 1.1), 1 / 16, 300), "longest GTI lasts 200 s"),
        (((1.01, 1.09), 1 / 16, 10), "lengthen segment_size"),
        (((9, 10), 1 / 16, 10), "make dt at most 0.05"),
        (((2, 1), 1 / 16, 10), "rise from low to high"),
        (((0.9, 1.1), 1e-9, 10), "limit of 16,777,216"),
        (((0.9, 1.1), 1 / 16, 1e12), "limit of 16,777,216"),
        (((0.9, 1.1), 1e-9, 1e-6), "limit of 10,000,000"),
        (((0.9, 1.1), 0, 10), "dt must be positive"),
        (((0.9, 1.1), 8, 10), "under 3 bins"),
    ],
)
def test_the_error_says_which_setting_to_change(toy, kind, arguments, advice):
    with pytest.raises(sp.PolarimetryError, match=advice):
        kind(toy, *arguments)


def test_limits_on_bands(toy):
    with pytest.raises(sp.InvalidArgumentError, match="limit of 360"):
        sp.PhiSpectrum(toy, (0.9, 1.1), 1 / 16, 10, n_phi=10**9)
    with pytest.raises(sp.InvalidArgumentError, match="limit of 1,000"):
        sp.PolarimetricLagSpectrum(toy, np.linspace(1, 2, 5000), 1 / 16, 10)
    with pytest.raises(sp.InvalidArgumentError, match="limit of 33,554,432"):
        sp.PolarimetricAveragedCrossspectrum(toy, 1e-6, 10)
    with pytest.raises(sp.InvalidArgumentError, match="limit of 134,217,728"):
        sp.PhiBandLightcurves(toy, 1e-9)


def test_the_origin_of_time_does_not_matter(toy):
    np.testing.assert_allclose(numbers(toy.shift(-2.1e8)), numbers(toy), rtol=1e-8)


def test_events_outside_the_gtis_are_left_out_and_counted(toy):
    loose = toy[:]
    loose.gti = toy.gti + np.array([20, -30])
    clean = loose.apply_gtis(inplace=False)
    with pytest.warns(sp.PolarimetryWarning, match=f"{len(toy) - len(clean):,} events"):
        np.testing.assert_allclose(numbers(loose), numbers(clean), rtol=1e-10)


def test_results_do_not_depend_on_the_thread_count():
    events = forward.observe(1, gti=[(0, 600), (700, 1500)])
    many = numbers(events)
    with one_thread():
        np.testing.assert_array_equal(numbers(events), many)


METHODS = {
    "direct": {"_PHASOR_COST": 0.0},
    "fft": {"_PHASOR_COST": 1e9, "_GRID_COST": 1e9},
    "grid": {"_PHASOR_COST": 1e9, "_GRID_COST": 0.0},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n_bins", "band"), [(640, range(3, 40)), (1215, range(500, 607))])
def test_every_method_is_numpys_fft(toy, monkeypatch, method, n_bins, band):
    for name, cost in METHODS[method].items():
        monkeypatch.setattr(transforms, name, cost)
    segments = Segments(Observation.of(toy), 10 / n_bins, 10)
    transform, batch = transforms.Transform(segments, band, 3, 3), segments.batch(slice(2, 5))
    assert transform._method == method
    labels, weights = batch.columns.detector_id - np.int16(1), batch.columns.mu
    segment, curves = np.repeat(np.arange(3), np.diff(batch.offsets)), np.zeros((3, 3, n_bins))
    np.add.at(curves, (segment, labels, batch.bins), weights)
    passed = np.fft.fft(curves) * np.isin(np.arange(n_bins), band)
    amplitudes = transform.forward(batch, labels, weights, 3)
    np.testing.assert_allclose(amplitudes, passed[..., band], atol=1e-10)
    truth = n_bins * np.fft.ifft(passed)[segment, labels, batch.bins]
    found = transform.read_off(batch, amplitudes, labels)
    np.testing.assert_allclose(found, truth, atol=1e-9 * np.abs(truth).max())


@pytest.mark.parametrize(("n_bins", "band"), [(640, range(321)), (30, range(4, 9)), (4, range(3))])
@pytest.mark.parametrize("n_series", [2, 4])
def test_light_curves_in_lanes_are_numpys_fft(toy, n_bins, band, n_series):
    batch = Segments(Observation.of(toy), 10 / n_bins, 10).batch(slice(2, 5))
    labels = np.random.default_rng(1).integers(0, 6, batch.bins.size, dtype=np.int16)
    weights = batch.columns.q
    segment, curves = np.repeat(np.arange(3), np.diff(batch.offsets)), np.zeros((3, 6, n_bins))
    np.add.at(curves, (segment, labels, batch.bins), weights)
    found = np.empty((3, n_series, len(band)), dtype=complex)
    LaneCurves(n_bins, band).transform(batch, labels, weights, found)
    np.testing.assert_allclose(found, np.fft.rfft(curves)[:, :n_series, band], atol=1e-10)


def test_fine_bins_find_a_kilohertz_signal():
    stokes = forward.swinging(lambda lag: forward.wave(1000, lag), 0.5, 0, 0.2, 1.0)
    events = forward.observe(1, forward.pulsed(0.25, 1000), stokes, gti=[(0, 40)], rate=1000)
    lags = sp.PolarimetricLagSpectrum(events, (990, 1010), 1 / 8192, 2)
    assert abs(lags.pd_lag[0] - 1) < 3 * lags.pd_lag_err[0] < 0.15


@given(st.floats(0.01, 1), st.floats(8, 100), st.integers(1, 30), st.sampled_from([8, 100.0]))
def test_logarithmic_bands_each_hold_a_frequency(low, high, count, length):
    edges = sp.log_freq_edges(low, high, count, segment_size=length)
    held = np.histogram(np.arange(1, 20_000) / length + 1e-7, edges)[0]
    assert (edges[0], edges[-1], held.size) == (low, high, count) and held.all()
