"""Precession and echoes come back from events whose forward models use no amplitudes."""

import numpy as np
import pytest

import stingray_polarimetry as sp

from ..physical_model import Flow, axis_of, fan, slab
from ..validation.physical import ECHO, measured_echo, measured_flow, pulls_of, rising_share

pytestmark = pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")


def assert_recovered(fit, truth):
    assert np.abs(pulls_of(fit, truth)).max() < 3.5, fit
    assert fit.p_value > 1e-3, fit


@pytest.fixture(scope="module", params=[1.0, np.pi - 1.0], ids=["anticlockwise", "clockwise"])
def precessing(request):
    flow = Flow(slab, request.param, tilt=0.15, spin_pa=0.4)
    return flow, measured_flow(flow, np.random.default_rng(1))


def test_the_forward_model_turns_from_north_to_east_when_its_spin_points_at_us():
    north, east, _ = axis_of(np.array([0, np.pi / 2]), 0.01, 0.5, 0).T
    assert np.angle((north[1] + 1j * east[1]) / (north[0] + 1j * east[0])) > 1


def test_an_emitter_gives_the_geometry_and_the_sense(precessing):
    flow, found = precessing
    fit = sp.PolarizationFit(found, sp.Precession(sp.Emitter(slab)), fixed={"fraction": 1})
    assert_recovered(fit, {"inclination": flow.inclination, "tilt": 0.15, "spin_pa": 0.4})
    assert fit.errors["inclination"] < 0.05 and fit.errors["tilt"] < 0.015


def test_a_fixed_inclination_stands_for_both_senses_unless_one_is_given(precessing):
    flow, found = precessing
    sense = 1 if flow.inclination < np.pi / 2 else -1
    either, right, wrong = (
        sp.PolarizationFit(
            found, sp.Precession(sp.Emitter(slab), sense=given), fixed={"inclination": 1.0}
        )
        for given in (None, sense, -sense)
    )
    assert_recovered(either, {"tilt": 0.15, "spin_pa": 0.4})
    assert right.chi2 == pytest.approx(either.chi2, abs=0.01)
    assert wrong.chi2 > right.chi2 + 100


def test_symmetry_alone_gives_the_tilt_and_a_pd_that_falls_as_the_flux_rises(precessing):
    flow, found = precessing
    fit = sp.PolarizationFit(found, sp.Precession(), fixed={"inclination": 1.0})
    assert_recovered(fit, flow.symmetric_truth())
    assert fit.errors["tilt"] < 0.015
    assert fit.values["pd_swing"] < -4 * fit.errors["pd_swing"]


def test_symmetry_alone_also_fits_an_emitter_that_is_brightest_edge_on():
    flow = Flow(fan, 1.0, tilt=0.15, spin_pa=-1.2)
    found = measured_flow(flow, np.random.default_rng(2))
    fit = sp.PolarizationFit(found, sp.Precession(), fixed={"inclination": 1.0})
    assert_recovered(fit, flow.symmetric_truth())
    assert fit.values["pd_swing"] > 4 * fit.errors["pd_swing"]


def test_a_sharp_echo_tells_which_part_comes_later():
    fit = sp.PolarizationFit(measured_echo(np.random.default_rng(1)), sp.Echo())
    assert_recovered(fit, ECHO)
    assert fit.errors["delay"] < 0.02 and fit.errors["delayed_pa"] < 0.1


def test_a_tail_gives_its_delay_if_the_fraction_is_known():
    lags = measured_echo(np.random.default_rng(2), "tail")
    fit = sp.PolarizationFit(lags, sp.Echo("tail"), fixed={"fraction": ECHO["fraction"]})
    assert_recovered(fit, {name: ECHO[name] for name in fit.free})
    assert fit.errors["delay"] < 0.1


def test_each_energy_band_has_its_own_share_of_one_echo():
    lags = measured_echo(
        np.random.default_rng(3),
        source={"fraction": rising_share},
        energy_edges=[2, 5, 8],
        ref_band=(2, 5),
    )
    fit = sp.PolarizationFit(lags, sp.Echo())
    assert_recovered(fit, {"delay": ECHO["delay"], "fraction_1": 0.15, "fraction_2": 0.45})
    assert fit.errors["delay"] < 0.02
