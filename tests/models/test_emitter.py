import json
import pickle

import astropy.units as units
import numpy as np
import pytest
from astropy.table import QTable
from hypothesis import example, given, settings
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry.models.physical.cycle import precession_cycle
from stingray_polarimetry.models.physical.emitter import emitter_from, record_of

from . import precessing
from .precessing import lopsided

PHI = 2 * np.pi * np.arange(64) / 64
COSINES = np.linspace(-1, 1, 401)
LOPSIDED = sp.Emitter(lopsided)


def table(degrees=range(0, 91, 5), **changes):
    flux, q, u = lopsided(np.cos(np.radians(degrees)))
    columns = {"inclination": degrees * units.deg, "flux": flux, "q": q, "u": u} | changes
    return {name: values for name, values in columns.items() if values is not None}


def test_an_emitter_gives_its_function_at_cosines_of_either_sign():
    assert np.array(LOPSIDED(COSINES)) == pytest.approx(np.array(lopsided(COSINES)), abs=1e-4)


def test_the_atmosphere_is_near_chandrasekhars_table():
    flux, q, u = sp.Emitter.atmosphere()([0, 0.1, 0.5, 1])
    assert -100 * q == pytest.approx([11.713, 7.448, 2.252, 0], abs=0.35)
    assert flux[2] / 0.5 / flux[3] == pytest.approx(0.86637 / 1.26938, rel=0.03)
    assert flux[0] == 0 and not u.any()


def test_tables_in_any_form_give_the_same_emitter(tmp_path):
    plain = table()
    p = plain["q"] + 1j * plain["u"]
    polar = QTable(
        table(q=None, u=None, pd=100 * abs(p) * units.percent, pa=np.angle(p) / 2 * units.rad)
    )
    polar.write(tmp_path / "polar.ecsv")
    rows = np.column_stack(
        [range(0, 91, 5), plain["flux"], 100 * abs(p), np.angle(p, deg=True) / 2]
    )
    heading = "Inclination (deg);Flux [erg/s];PD (%);PA (deg)"
    np.savetxt(tmp_path / "typed.csv", rows[::-1], delimiter=";", header=heading, comments="")
    for source in (plain, tmp_path / "polar.ecsv", str(tmp_path / "typed.csv")):
        found = np.array(sp.Emitter.from_table(source)(COSINES))
        assert found == pytest.approx(np.array(lopsided(COSINES)), abs=1e-3)


def test_a_table_of_ten_bins_of_the_cosine_is_continued_to_both_ends():
    emitter = sp.Emitter.from_table(table(np.degrees(np.arccos(np.arange(0.05, 1, 0.1)))))
    assert np.array(emitter(COSINES)) == pytest.approx(np.array(lopsided(COSINES)), abs=0.016)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda c: (c - 0.1, 0, 0), "negative flux"),
        (lambda c: (c, 4.3 * (1 - c), 0), "PD over 1"),
        (lambda c: (c, 0.8, 0.8), "PD over 1"),
        (lambda c: (c, np.where(c > 0.5, np.nan, 0), 0), "NaN"),
        (lambda c: (0, 0, 0), "zero at every"),
        (lambda c: (c, 0), "flux, q and u"),
        (lambda c: c, "flux, q and u"),
        ("table.csv", "from_table"),
    ],
)
def test_a_bad_function_is_refused(function, cause):
    with pytest.raises(sp.InvalidArgumentError, match=cause):
        sp.Emitter(function)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (table(range(30, 91, 5)), "does not cover"),
        (table(range(0, 71, 5)), "does not cover"),
        (table([0, 10, 50, 70, 90]), "gap of 40"),
        (table(range(0, 181, 10)), "within 0 and 90"),
        (table([0, 20, 40, 40, 60, 80]), "more than once"),
        (table(inclination=np.arange(0, 91, 5)), "seems to be in degrees"),
        (table(flux=np.linspace(1, -0.01, 19)), "negative flux at an inclination of 90"),
        (table(flux=[1] * 18 + [np.nan]), "missing"),
        (table(q=np.linspace(0, 11, 19)), "PD over 1"),
        (table(q=None, Q=[0.1] * 19), "may be a polarised flux"),
        (table(u=None), "no column u"),
        (table(q=None, u=None, pd=[0.1] * 19, pa=[2] * 19), "may be in degrees"),
        (table(q=None, u=None, pd=[-0.1] * 19, pa=[0] * 19), "negative PD"),
    ],
)
def test_a_bad_table_is_refused(columns, cause):
    with pytest.raises(sp.InvalidArgumentError, match=cause):
        sp.Emitter.from_table(columns)


def test_records_and_pickles_give_the_very_same_cycle():
    emitter = sp.Emitter(lambda c: lopsided(c)).orbiting(6, 20)
    text = json.dumps(record_of(emitter))
    assert len(text) < 5000
    for copy in (emitter_from(json.loads(text)), pickle.loads(pickle.dumps(emitter))):
        assert repr(copy) == repr(emitter)
        cycles = [precession_cycle(one, PHI, 1.4, 0.4, 0.2, 0.8) for one in (copy, emitter)]
        assert np.array_equal(*cycles)


def test_the_plot_shows_per_cent_and_degrees():
    _, pd, pa = sp.Emitter.atmosphere().plot()
    assert np.interp(60, *pd.lines[0].get_data()) == pytest.approx(11.71 * 0.5 / 2.791, rel=1e-3)
    assert pa.lines[0].get_ydata() == pytest.approx(90)


def test_rows_of_cycles_agree_with_turning_vectors():
    rows = np.random.default_rng(1).uniform(0, [np.pi, np.pi / 2, np.pi, 1], (50, 4))
    flux, polarized = precession_cycle(LOPSIDED, PHI, *rows.T[..., None])
    expected = np.array([precessing.cycle(PHI, *row) for row in rows])
    assert flux == pytest.approx(expected[:, 0].real, abs=1e-4)
    assert polarized == pytest.approx(expected[:, 1], abs=1e-4)


def test_small_differences_give_the_true_derivative():
    inclination = np.radians(np.linspace(15, 80, 40))
    step = 1e-6

    def slopes(cycle):
        return (
            np.array([np.subtract(cycle(i, 0.1 + step), cycle(i, 0.1)) for i in inclination]) / step
        )

    found = slopes(lambda i, tilt: np.ravel(precession_cycle(LOPSIDED, PHI, i, tilt, 0, 1)))
    expected = slopes(lambda i, tilt: np.ravel(precessing.cycle(PHI, i, tilt, 0, 1)))
    assert found == pytest.approx(expected, abs=0.01)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(0, np.pi), st.floats(0, np.pi / 2))
@example(np.pi / 2, 0)
@example(0, np.pi / 2)
@example(0.3, 0.3)
def test_every_geometry_gives_light_that_can_exist(inclination, tilt):
    flux, polarized = precession_cycle(LOPSIDED, PHI, inclination, tilt, 0.3, 1)
    assert flux.shape == polarized.shape == (1, 64)
    assert flux.mean() == pytest.approx(1)
    assert (np.abs(polarized) < flux).all()
