from pathlib import Path

import astropy.units as units
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

import stingray_polarimetry as sp

from .. import products
from ..cli.test_commands import run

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


RING, DISC = (DISTANCE > 4) & (DISTANCE < 10), DISTANCE < 10
MEANINGS = {
    "circle(310,295,10)\ncircle(310,295,4) # include=False": RING,
    "circle(310,295,10)\ncircle(310,295,4) # text={include=1} include = no": RING,
    "circle(310,295,10)\nglobal include=0\ncircle(310,295,4)": RING,
    "global include=0\n+circle(310,295,10)\ncircle(310,295,4)": RING,
    "global include=0\ncircle(310,295,10) # include=1": DISC,
    "circle(310,295,10) # color=red; -circle(310,295,4)": RING,
    "circle(310,295,10) # color=#00ff00 dashlist=8 3 text={a; b}; -circle(310,295,4)": RING,
    "circle(310,295,10) # my best guess; -circle(310,295,4)": DISC,
    "# the source; -circle(310,295,4)\ncircle(310,295,10) # text={background}": DISC,
    "annulus(310,295,0,10)": DISC,
    "annulus(310,295,4,10,n=2)": RING,
    "annulus(310,295,4,6,8,10)": RING,
    "ellipse(310,295,4,4,10,10,n=3,0)": RING,
    "ellipse(310,295,10,10)": DISC,
    'physical\ncircle(310,295,26")': DISC,
    f"wcs\ncircle({DEGREES},10p)": DISC,
    "fk5\ncircle(310i,295i,10i)": DISC,
}


@pytest.mark.parametrize("text", MEANINGS)
def test_a_file_means_what_it_does_in_ds9(text):
    np.testing.assert_array_equal(in_region(text), ROWS["TIME"][MEANINGS[text]])


@pytest.mark.parametrize("shape", ["ellipse", "box"])
@pytest.mark.parametrize("frame", ["icrs", "galactic", "fk4"])
def test_an_angle_counts_from_the_axes_of_its_own_frame(shape, frame):
    center = CENTER.transform_to(frame)
    # DS9's angle runs from the frame's west through its north, so this points along 30 degrees.
    tip = center.directional_offset_by(-60 * units.deg, 26 * units.arcsec).icrs
    turn = CENTER.position_angle(tip).rad + np.pi / 2
    offset = (ROWS["X"] - 310 + 1j * (ROWS["Y"] - 295)) * np.exp(-1j * turn)
    along, across = np.abs([offset.real / 15, offset.imag / 3])
    inside = np.hypot(along, across) < 1 if shape == "ellipse" else np.maximum(along, across) < 0.5
    place = f"{center.spherical.lon.deg:.9f},{center.spherical.lat.deg:.9f}"
    found = in_region(f'{frame}\n{shape}({place},39",7.8",30)')
    assert np.setxor1d(found, ROWS["TIME"][inside]).size < 0.01 * inside.sum()


@pytest.mark.parametrize("style", [{"sep": ":"}, {}])
def test_a_centre_may_be_sexagesimal(style):
    words = CENTER.to_string("hmsdms", precision=6, **style)
    np.testing.assert_array_equal(selected(radius=26, center=words), ROWS["TIME"][DISC])
    assert run("events", f"a.fits --radius 26 --center {words} -o b.fits") == 0
    np.testing.assert_array_equal(sp.PolarimetricEventList.read("b.fits").time, ROWS["TIME"][DISC])


def test_a_centre_on_the_far_side_of_the_sky_is_named():
    sp.write_observation(
        sp.simulate_observation(sp.VariableSource(sp.Pulsation(1.0)), 50, 20, rng=1), "obs"
    )
    with pytest.raises(sp.PolarimetryError, match="circle at RA 74"):
        sp.PolarimetricEventList.from_ixpe("obs", radius=60, center=(74.5, -35.3))
