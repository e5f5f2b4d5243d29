from pathlib import Path

import astropy.units as units
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

import stingray_polarimetry as sp

from .. import products

ROWS = products.level2_rows(1)
DISTANCE = np.hypot(ROWS["X"].astype("f4") - 310, ROWS["Y"].astype("f4") - 295)


def source_position():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [300, 300]
    wcs.wcs.crval, wcs.wcs.cdelt = products.POINTING, [-products.PIXEL, products.PIXEL]
    return SkyCoord(*wcs.wcs_pix2world(310, 295, 1), unit="deg")


CENTER = source_position()
DEGREES = f"{CENTER.ra.deg:.9f},{CENTER.dec.deg:.9f}"
SEXAGESIMAL = CENTER.to_string("hmsdms", sep=":", precision=6).replace(" ", ",")
HEAD = '# Region file format: DS9 version 4.1\nglobal color=green font="helvetica 10"\n'


def selected(**options):
    return sp.PolarimetricEventList.from_ixpe(products.level2("a.fits", 1, ROWS), **options).time


def in_region(text, **saving):
    Path("a.reg").write_text(text, **{"encoding": "utf-8"} | saving)
    return selected(region="a.reg")


@pytest.mark.parametrize(
    "text",
    [
        f'{HEAD}fk5\ncircle({DEGREES},26")\n',
        f'{HEAD}icrs\ncircle({SEXAGESIMAL},26.000") # text={{Cen X-3; é}}\n',
        f"{HEAD}image\ncircle(310,295,10)\n",
        f"{HEAD}physical\ncircle(310,295,10)\npoint(1,1) # point=x\n",
        "circle(310,295,10)",
        "CIRCLE( 310, 295, 10 )  \n\n",
        "image; circle 310 295 10",
        f'circle({SEXAGESIMAL},26")',
    ],
)
def test_one_circle_in_any_frame(text):
    found, truth = in_region(text), ROWS["TIME"][DISTANCE < 10]
    # fk5 differs from the files' frame by 0.02 arcsec, which moves a few events across the edge.
    slack = 12 if "fk5" in text or text.startswith("circle(11") else 0
    assert np.setxor1d(found, truth).size <= slack


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_however_an_editor_saved_it(encoding, newline):
    found = in_region(
        "physical\ncircle(310,295,10) # text={é}\n", encoding=encoding, newline=newline
    )
    np.testing.assert_array_equal(found, ROWS["TIME"][DISTANCE < 10])


@pytest.mark.parametrize(
    "text", ["annulus(310,295,4,10)", "circle(310,295,10)\n-circle(310,295,4)"]
)
def test_the_core_is_left_out(text):
    np.testing.assert_array_equal(in_region(text), ROWS["TIME"][(DISTANCE > 4) & (DISTANCE < 10)])


def test_a_circle_about_a_given_or_found_centre():
    truth = ROWS["TIME"][DISTANCE < 10]
    np.testing.assert_array_equal(selected(radius=26 * units.arcsec, center=CENTER), truth)
    assert np.setxor1d(selected(radius=26), truth).size < 0.03 * truth.size


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no region"),
        ("image\ncircle(310,295)", "line 2"),
        ("detector\ncircle(1,1,1)", "line 1"),
        ("x" * 2_000_000, "limit"),
    ],
    ids=["empty", "short", "frame", "huge"],
)
def test_a_bad_region_is_named(text, cause):
    with pytest.raises(sp.InvalidFileError, match=cause):
        in_region(text)


def test_one_region_serves_observations_with_different_pixels():
    later = ROWS | {"TIME": ROWS["TIME"] + 1000, "X": ROWS["X"].astype("f4") - 40}
    paths = [
        products.level2("a.fits", 1, ROWS),
        products.level2("b.fits", 1, later, [[1e3, 1.2e3]]),
    ]
    fits.setval(paths[1], "TCRPX5", value=260.0, ext=1)
    events = sp.PolarimetricEventList.from_ixpe(paths, radius=26, center=CENTER)
    assert len(events) == 2 * np.sum(DISTANCE < 10)


def test_a_large_file_is_thinned_to_find_the_centre(monkeypatch):
    monkeypatch.setattr("stingray_polarimetry.ixpe.reader._CENTROID_ROWS", 3000)
    truth = ROWS["TIME"][DISTANCE < 10]
    assert np.setxor1d(selected(radius=26), truth).size < 0.08 * truth.size
