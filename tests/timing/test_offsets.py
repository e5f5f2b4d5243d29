"""An ephemeris with a curve added to its phase."""

import pickle
import warnings

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.timing.ephemeris import as_settings
from stingray_polarimetry.timing.phase_ranges import phase_exposure

KNOTS = np.linspace(0, 6000, 121)


def wander(time):
    return 0.7 * np.sin(2 * np.pi * time / 3000)


SPIN = sp.Ephemeris(0, 0.05, offsets=(KNOTS, wander(KNOTS)))


def test_offsets_are_added_to_phase_and_frequency():
    time = np.linspace(1, 5999, 77)
    apart = (SPIN.phase(time) - 0.05 * time - wander(time) + 0.5) % 1 - 0.5
    assert np.abs(apart).max() < 1e-5
    slope = 0.7 * 2 * np.pi / 3000 * np.cos(2 * np.pi * time / 3000)
    np.testing.assert_allclose(SPIN.frequency(time), 0.05 + slope, atol=1e-7)
    assert SPIN.frequency(7000.0) == 0.05 and SPIN.phase(6010.0) == pytest.approx(0.5)


def test_offsets_survive_settings_and_pickles():
    assert sp.Ephemeris(**as_settings(SPIN)) == SPIN == pickle.loads(pickle.dumps(SPIN))


def test_exposure_follows_a_wandering_frequency():
    time = np.arange(100, 2000, 0.001)
    counted = np.histogram(SPIN.phase(time), np.arange(5) / 4)[0] * 0.001
    found = phase_exposure(SPIN, np.arange(5) / 4, np.array([[100.0, 2000]]))
    np.testing.assert_allclose(found, counted, rtol=5e-4)


@pytest.mark.parametrize("offsets", [3, ([0, 1], [0]), ([1, 0], [0, 0]), ([0, 1], [0, np.nan])])
def test_bad_offsets_are_refused(offsets):
    with pytest.raises(sp.InvalidArgumentError, match="offsets"):
        sp.Ephemeris(0, 1, offsets=offsets)


def test_derotating_by_a_track_of_other_times_warns():
    def events(start):
        time = start + np.linspace(0, 6000, 4000)
        return sp.PolarimetricEventList(time, phi=sp.sample_phi(0 * time + 0.5, 0, rng=1), mu=1)

    with warnings.catch_warnings(action="ignore"):
        fit = sp.PolarizationFit(sp.PulseProfile(events(0), SPIN, 4), "constant")
    events(0).derotate(fit)
    with pytest.warns(sp.PolarimetryWarning, match="100% of the good time is outside"):
        events(1e5).derotate(fit)
