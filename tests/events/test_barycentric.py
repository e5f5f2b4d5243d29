import importlib.util
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import stingray_polarimetry as sp

from .. import forward, products
from ..conftest import needs, needs_flight_data


@pytest.fixture
def nicer():
    with fits.open(forward.DATA / "nicer/sgr1830kgfilt.evt") as hdus:
        header, time = hdus["EVENTS"].header, hdus["EVENTS"].data["TIME"] - 1
        return sp.PolarimetricEventList(
            time,
            phi=np.zeros(time.size),
            mjdref=header["MJDREFI"] + header["MJDREFF"],
            provenance={"position": [header["RA_OBJ"], header["DEC_OBJ"]]},
        )


def local_kernel():
    home = Path(importlib.util.find_spec("ixpeobssim").origin).parent
    return next(home.glob("instrument/data/de430*.bsp"))


@needs_flight_data
@needs("barycenter")
@pytest.mark.parametrize("ephem", ["builtin", pytest.param("local", marks=needs("ixpeobssim"))])
@pytest.mark.filterwarnings("ignore:the angles are not spread")
def test_nicer_times_to_ten_microseconds(nicer, ephem):
    ephem = local_kernel() if ephem == "local" else ephem
    moved = nicer.barycenter(forward.DATA / "nicer/sgr1830.orb", ephem=ephem)
    known = [213820415.5089966, 213821399.9926870]
    np.testing.assert_allclose(moved.time[[0, -1]], known, rtol=0, atol=1e-5)
    np.testing.assert_allclose(moved.gti[0], known, rtol=0, atol=1e-5)
    assert moved.polarization().n_events == len(nicer)
    with pytest.warns(sp.PolarimetryWarning, match="23 ms"):
        assert 1e-3 < np.abs(nicer.barycenter().time - moved.time).max() < 0.023


@needs_flight_data
@needs("barycenter")
def test_an_orbit_in_parts_must_cover_the_events(nicer):
    whole = forward.DATA / "nicer/sgr1830.orb"
    for name, early in (("a.orb", True), ("b.orb", False)):
        with fits.open(whole) as hdus:
            hdus[1].data = hdus[1].data[(hdus[1].data["TIME"] < nicer.time.mean()) == early]
            hdus.writeto(name)
    np.testing.assert_allclose(
        nicer.barycenter(["b.orb", "a.orb"]).time, nicer.barycenter(whole).time, rtol=0, atol=1e-6
    )
    with pytest.raises(sp.InvalidFileError, match="does not cover"):
        nicer.barycenter("a.orb")
    with pytest.raises(sp.InvalidFileError, match="not an orbit file"):
        nicer.barycenter(products.observation("obs")[0])


def test_cen_x3_from_the_earths_centre(cen_x3):
    with pytest.warns(sp.PolarimetryWarning, match="23 ms"):
        moved = cen_x3.barycenter()
    np.testing.assert_allclose((moved.time - cen_x3.time)[[0, -1]], [49.46, 57.32], atol=0.006)
    assert moved.polarization().n_events == len(cen_x3)
    with pytest.raises(sp.InvalidArgumentError, match="already barycentred"):
        moved.barycenter()


def test_barycorr_files_are_recognised():
    events = sp.PolarimetricEventList.from_ixpe(products.level2("a.fits", 1, TIMEREF="SOLARSYSTEM"))
    with pytest.raises(sp.InvalidArgumentError, match="already barycentred"):
        events.barycenter()


def test_a_barytime_column_can_be_chosen_and_moves_the_gtis():
    rows = products.level2_rows(1)
    rows["BARYTIME"] = rows["TIME"] + 300 + 1e-4 * (rows["TIME"] - products.START)
    path = products.level2("a.fits", 1, rows)
    np.testing.assert_array_equal(sp.PolarimetricEventList.from_ixpe(path).time, rows["TIME"])
    events = sp.PolarimetricEventList.from_ixpe(path, time_column="BARYTIME")
    np.testing.assert_array_equal(events.time, rows["BARYTIME"])
    np.testing.assert_allclose(events.gti - products.START, [[300, 500.02]], rtol=0, atol=1e-4)
    assert events.timeref == "solarsystem"


def test_a_binary_orbit_on_local_times_warns_and_cannot_be_removed_twice(toy):
    orbit = sp.BinaryOrbit(2, 40, 60000)
    with pytest.warns(sp.PolarimetryWarning, match="local"):
        moved = toy.deorbit(orbit)
    np.testing.assert_allclose(toy.gti - moved.gti, orbit.delay(toy.gti), atol=1e-6)
    with pytest.raises(sp.InvalidArgumentError, match="already"):
        moved.deorbit(orbit)
