"""The models' formulae, with no data and no fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry.models.base import Model
from stingray_polarimetry.models.bins import Bins
from stingray_polarimetry.models.in_time import Rotation, Step
from stingray_polarimetry.models.rotating_vector import RotatingVector, position_angle

from .. import forward

PHASE = (np.arange(16) + 0.5) / 16
GEOMETRIES = st.tuples(st.floats(0.1, 3), st.floats(0, 1.5), st.floats(-1.5, 1.5), st.floats(0, 1))


def projected_direction(inclination, obliquity, spin_pa, phase0):
    """exp(2i PA) of a magnetic axis in three dimensions, and the length of its projection."""
    turn = 2 * np.pi * (PHASE - phase0)
    axis = np.sin(obliquity) * np.array([np.cos(turn), np.sin(turn), 0 * turn])
    axis[2] = np.cos(obliquity)
    to_observer = np.array([np.sin(inclination), 0, np.cos(inclination)])
    north = np.array([0, 0, 1]) - to_observer[2] * to_observer
    north /= np.linalg.norm(north)
    east = np.cross(to_observer, north)  # anticlockwise from north, as the observer sees it
    on_sky = north @ axis + 1j * (east @ axis)
    return np.exp(2j * (np.angle(on_sky) + spin_pa)), np.abs(on_sky)


@given(GEOMETRIES)
def test_the_rotating_vector_is_the_projected_magnetic_axis(geometry):
    expected, length = projected_direction(*geometry)
    cycle = np.exp(2j * np.pi * PHASE[:, None])
    fast = RotatingVector().directions(np.array([geometry]), cycle, np.ones((16, 1)))[0]
    for found in (np.exp(2j * position_angle(PHASE, *geometry)), fast):
        np.testing.assert_allclose(found[length > 1e-3], expected[length > 1e-3], atol=1e-9)


def test_a_rotation_is_depolarised_by_its_turn_within_a_bin():
    bins = Bins.with_gaps("time", np.array([[0.0], [100.0]]), np.array([[0.0, 100.0]]))
    mean = Rotation(reference_time=20).in_bins(np.array([[0.5, 0.1, 0.01]]), bins)
    assert mean[0, 0] == pytest.approx(0.5 * np.sin(1) * np.exp(2j * 0.4), rel=1e-4)


@pytest.mark.parametrize(
    "model, values", [(Rotation(50), [0.5, 0.1, 0.01]), (Step(), [0.2, 1.4, 0.6, -0.9, 70])]
)
def test_a_linear_models_basis_agrees_with_its_formula(model, values):
    gti = np.array([[0.0, 50.0], [60.0, 100.0]])
    bins = Bins.with_gaps("time", np.array([[0.0, 40.0], [40.0, 80.0]]), gti)
    rows = np.array([values])
    np.testing.assert_allclose(
        model.in_bins(rows, bins), Model.in_bins(model, rows, bins), atol=0.01
    )


def test_a_model_can_be_injected_into_events():
    rotation = Rotation(reference_time=100)
    events = sp.reinject(
        forward.observe(1, mu=0.9, rate=50),
        lambda time, energy: rotation.polarization(time, pd=0.5, pa=0.2, rate=0.005),
        spurious=False,
        rng=1,
    )
    late = events.select(time=(190, 200)).polarization()
    assert abs(late.pa - (0.2 + 0.005 * 95)) < 3 * late.pa_err < 0.15
