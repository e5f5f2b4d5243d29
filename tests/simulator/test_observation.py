from pathlib import Path

import numpy as np
import pytest
from stingray import AveragedPowerspectrum, EventList

import stingray_polarimetry as sp

from .. import obssim
from ..conftest import needs

IDEAL = sp.Instrument(mu=1, dead_time=0)
KINDS = [sp.Pulsation(1.0, 0.15), sp.QPO(1.0, 0.15), sp.BroadbandNoise(0.2, 0.15)]


@pytest.mark.parametrize("variability", KINDS, ids=lambda kind: type(kind).__name__)
def test_the_flux_and_polarisation_vary_as_asked(variability):
    swings = {"pd_rms": 0.08, "pd_lag": 0.7, "pa_rms": 0.1, "pa_lag": -2.0}
    source = sp.VariableSource(variability, pd=0.4, pa=1.0, **swings)
    events = sp.simulate_observation(source, 4000, 400, instrument=IDEAL, rng=1)
    assert len(events) == pytest.approx(1.6e6, rel=0.01)
    plain = EventList(events.time, gti=events.gti)
    power = AveragedPowerspectrum.from_events(plain, 1 / 16, 128, norm="frac", silent=True)
    assert np.sqrt(np.sum(power.power - 2 / 400) * power.df) == pytest.approx(0.15, rel=0.05)
    lags = sp.PolarimetricLagSpectrum(events, (0, 4), 1 / 32, 128)
    for name, value in swings.items():
        assert getattr(lags, name)[0] == pytest.approx(value, rel=0.12)
    assert lags.mean_pa == pytest.approx(1, abs=0.03)


def test_a_delayed_component_gives_the_closed_form():
    source = sp.TwoComponentSource(
        sp.Pulsation(1.0), delay=0.1, fraction=0.3, pd=0.1, delayed_pd=0.9
    )
    events = sp.simulate_observation(source, 4000, 400, instrument=IDEAL, rng=1)
    lags = sp.PolarimetricLagSpectrum(events, (0.95, 1.05), 1 / 64, 10)
    late = np.exp(0.2j * np.pi)
    flux = 0.7 + 0.3 * late
    truth = 0.2 * 0.7 * 0.3 * (0.9 - 0.1) * (late - 1) * abs(flux) / flux
    assert abs(truth) > 0.02 and lags.q_amplitude[0] == pytest.approx(truth, abs=0.0025)


def test_a_folded_pulsar_has_its_flux_and_polarisation_in_each_bin():
    flux = np.array([1.0, 3, 2, 2])
    stokes = np.array([0.5, -0.3 + 0.4j, 0.6j, -0.2 - 0.7j])
    source = sp.FoldedPulsar(0.5, flux, stokes.real, stokes.imag)
    events = sp.simulate_observation(source, 1000, 400, instrument=IDEAL, rng=1)
    bins = (events.time * 0.5 % 1 * 4).astype(int)
    np.testing.assert_allclose(np.bincount(bins), 50_000 * flux, rtol=0.02)
    found = [np.mean(2 * np.exp(2j * events.phi[bins == n])) for n in range(4)]
    np.testing.assert_allclose(found, stokes, atol=0.025)


def test_gaps_dead_time_pivot_and_dither():
    source, instrument = sp.VariableSource(sp.Pulsation(1.0)), sp.Instrument(spurious=0.02)
    events = sp.simulate_observation(source, 4000, 150, instrument=instrument, pivot=1, rng=1)
    assert (events.gti - 2e8).tolist() == [[0, 3480], [5800, 6320]]
    assert np.diff(events.time).min() < 1e-5
    assert np.diff(events.filter_detector_id(2).time).min() == pytest.approx(1.24e-3, abs=2e-6)
    assert events.live_fraction == pytest.approx(1 / (1 + 50 * 1.24e-3), abs=0.004)
    bright = np.cos(2 * np.pi * events.time) > 0
    assert events.energy[bright].mean() < events.energy[~bright].mean() - 0.1
    own = events.filter_detector_id(1)
    means = np.bincount(((own.time - 2e8) // 20).astype(int), own.q_sp)[:170] / (20 * 47)
    assert means.std() > 5 * own.q_sp.std() / np.sqrt(20 * 47)
    assert (
        sp.simulate_observation(source, 4000, 150, instrument=instrument, pivot=1, rng=1) == events
    )


@pytest.fixture
def simulated():
    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.5, pa=0.6)
    return sp.simulate_observation(source, 1000, 60, instrument=sp.Instrument(spurious=0.02), rng=1)


def test_written_files_give_the_same_events(simulated):
    sp.write_observation(simulated, "obs")
    events = sp.PolarimetricEventList.from_ixpe("obs")
    for name in ("time", "q", "u", "mu", "energy", "detector_id", "gti"):
        np.testing.assert_allclose(getattr(events, name), getattr(simulated, name), rtol=1e-15)
    with pytest.raises(sp.InvalidFileError, match="already holds"):
        sp.write_observation(simulated, "obs")


@needs("ixpeobssim")
@pytest.mark.chain
def test_xpbin_opens_written_files(simulated):
    paths = sp.write_observation(simulated, Path("obs").resolve())
    theirs, error = obssim.mean_stokes(paths, "irfname='ixpe:obssim20230702:v13'")
    ours = simulated.polarization(mu_weighted=False)
    assert abs(theirs - ours.q - 1j * ours.u) < error < 0.04


def test_limits_and_wrong_sources_are_refused():
    with pytest.raises(sp.InvalidArgumentError, match="limit of 200,000,000"):
        sp.simulate_observation(sp.VariableSource(sp.Pulsation(1.0)), 1e9, 1e3)
    with pytest.raises(sp.InvalidArgumentError, match="VariableSource"):
        sp.simulate_observation(sp.Pulsation(1.0), 10, 10)
    with pytest.raises(sp.InvalidArgumentError, match="pd must be from 0 to 1"):
        sp.VariableSource(sp.Pulsation(1.0), pd=30)
