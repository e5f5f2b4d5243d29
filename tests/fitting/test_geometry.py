"""A pulsar's geometry with a steady flux or orthogonal modes, and how estimates are worded."""

import pickle

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.fitting.profiles import Profile
from stingray_polarimetry.fitting.wording import value_in_words
from stingray_polarimetry.models.parameter import Parameter
from stingray_polarimetry.storage import migrations

from ..validation.geometries import STEADY, folded, geometry, smooth_pd, stokes_at, two_modes
from .test_fit import quietly

SIGNED = sp.RotatingVector(orthogonal_modes=True)
TRUTH = geometry(70, 30)
PHASE = np.linspace(0, 1, 23)


def codes(fit):
    return {caveat.code for caveat in fit.caveats}


def predicted(fit):
    pd, pa = fit.predict(PHASE)
    return pd * np.exp(2j * pa)


def test_orthogonal_modes_give_the_geometry_and_come_back_from_a_file():
    fit = sp.PolarizationFit(folded(None, TRUTH, two_modes, 0.001), SIGNED)
    assert fit.values == pytest.approx(TRUTH, abs=0.01)
    np.testing.assert_allclose(predicted(fit), stokes_at(PHASE, two_modes, **TRUTH), atol=2e-3)
    fit.write("a.fits")
    fit.write("a.ecsv")
    for back in (fit.read("a.fits"), fit.read("a.ecsv"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(predicted(back), predicted(fit), atol=1e-12)
        assert back.log_likelihood({"obliquity": 0.6}) == fit.log_likelihood({"obliquity": 0.6})


def test_the_spin_pa_is_that_of_the_mode_with_a_positive_mean():
    fit = quietly(folded(None, TRUTH, lambda phase: -two_modes(phase), 0.001), SIGNED)
    assert fit.values["spin_pa"] == pytest.approx(0.5 - np.pi / 2, abs=0.01)


def test_the_plain_model_warns_only_if_pd_changes_sign():
    rng = np.random.default_rng(1)
    changing = [folded(rng, TRUTH, two_modes, 0.003) for _ in range(2)]
    assert "orthogonal_mode" in codes(quietly(changing[0], "rvm"))
    assert "orthogonal_mode" in codes(quietly(changing, "rvm"))
    assert "orthogonal_mode" not in codes(quietly(folded(rng, TRUTH, smooth_pd, 0.003), "rvm"))


def test_the_options_are_checked_and_named():
    assert sp.RotatingVector(constant=True).name == "rvm+constant"
    with pytest.raises(sp.InvalidArgumentError, match="True or False"):
        sp.RotatingVector(constant="no")


def test_the_data_choose_the_order_of_pd():
    def rippled(phase):
        return 0.15 + 0.05 * np.cos(10 * np.pi * phase)

    truth = geometry(108, 48) | STEADY
    table = folded(None, truth, rippled, 0.0005, 32)
    fit = quietly(table, "rvm+constant", fixed={"inclination": truth["inclination"]})
    assert fit.dof == 64 - 5 - (2 * 6 + 1)  # one harmonic more than the five that are there
    assert fit.values == pytest.approx(truth, abs=0.01)


def test_a_steady_flux_from_an_old_file_keeps_a_pd_in_each_bin():
    truth = geometry(108, 48) | STEADY
    table = folded(np.random.default_rng(1), truth, smooth_pd, 0.002)
    centers = {name: column for name, column in table.items() if not name.startswith("phase_")}
    fit = quietly(centers, "rvm+constant", fixed=truth)
    state = fit._pack()
    (stored,) = state["_sets"]
    del stored["points"][0]["pd_orders"]
    old = state | {"_points": stored["points"], "_view": stored["view"]}
    back = pickle.loads(pickle.dumps(fit))
    back._unpack(migrations.upgrade("PolarizationFit", old, 2))

    # A free PD takes up all of a bin's residual along the turning direction.
    direction = stokes_at(table["phase"], np.ones_like, **geometry(108, 48))
    pd, pa = back.predict(table["phase"])
    residual = table["q"] + 1j * table["u"] - pd * np.exp(2j * pa)
    np.testing.assert_allclose((residual / direction).real, 0, atol=1e-9)


AT = np.linspace(0, 40, 4001)


@pytest.mark.parametrize(
    ("best", "sigmas", "words"),
    [
        (20, (AT - 20) / 2, "20.0 ± 2.0 deg"),
        (0, AT / 13.4, "< 13.4 deg (68%)"),
        (0, AT / 20, "< 20 deg (68%; anything at 99%)"),
        (40, (AT - 40) / 5, "> 35.0 deg (68%)"),
        (20, (AT - 20) / np.where(AT > 20, 4, 1), "20.0 +4.0 -1.0 deg"),
        (20, np.sqrt(np.abs(AT - 20)), "20.0 deg (19.0 to 21.0 at 68%, 13.4 to 26.6 at 99%)"),
    ],
)
def test_only_a_parabola_is_given_as_plus_or_minus(best, sigmas, words):
    parameter = Parameter("angle", "rad", 0, np.radians(40))
    profile = Profile(np.radians(AT), sigmas**2 * 0.9999)
    assert value_in_words(parameter, np.radians(best), 0.1, profile) == f"angle {words}"


def test_sets_in_opposite_modes_share_a_geometry():
    tables = [
        folded(None, TRUTH, smooth_pd, 0.002),
        folded(None, TRUTH, lambda phase: -smooth_pd(phase), 0.001),
    ]
    fit = quietly(tables, SIGNED, shared=list(TRUTH))
    assert fit.values == pytest.approx(TRUTH, abs=0.02)
    assert "rvm with orthogonal modes on 2 sets" in repr(fit)


@pytest.mark.parametrize("seed", [3, 13])
def test_a_nearly_steady_pa_keeps_its_spin_pa(seed):
    """In these draws, a geometry that is edge on, with its spin axis 90° away, fits as well."""
    truth = geometry(60, 12)
    table = folded(None, truth, lambda phase: 0.04 + 0 * phase, 0.0033, 10)
    rng = np.random.default_rng(seed)
    for name in ("q", "u"):
        table[name] = table[name] + table["q_err"] * rng.normal(size=10)
    fit = quietly(table, "rvm")
    assert "only_spin_pa" in codes(fit) and not fit.constrained["obliquity"]
    assert 0.9 < fit.errors["spin_pa"] / (0.0033 / (2 * 0.04)) < 1.5  # over that of the mean PA
    assert fit.values["spin_pa"] == pytest.approx(0.5, abs=3 * fit.errors["spin_pa"])
