import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import stingray_polarimetry as sp

from .. import products
from ..products import START, level2, level2_name, level2_rows, observation

read = sp.PolarimetricEventList.from_ixpe


def test_cen_x3_gives_the_known_answers(cen_x3):
    assert np.bincount(cen_x3.detector_id).tolist() == [0, 9771, 9488, 8983]
    assert len(cen_x3.gti) == 107 and round(np.diff(cen_x3.gti).sum()) == 67_568
    assert (cen_x3.q.mean(), cen_x3.u.mean()) == pytest.approx((-0.0048, 0.0062), abs=2e-4)
    assert (cen_x3.pi.min(), cen_x3.pi.max()) == (50, 199)
    analysis = ((0.205, 0.212), 1 / 16, 256)
    spectrum = sp.PhiSpectrum(cen_x3, *analysis)
    assert spectrum.m == 230 and spectrum.flux_rms == pytest.approx(0.311, abs=0.001)
    with pytest.warns(sp.PolarimetryWarning):
        assert spectrum.f_test().p_value == pytest.approx(0.6, abs=0.07)
        assert sp.PolarimetricLagSpectrum(cen_x3, *analysis).p_value == pytest.approx(0.4, abs=0.05)
    assert len(cen_x3.peek().axes) == 3


def test_a_folder_a_glob_a_list_and_gzip_agree_with_astropy():
    paths = observation("plain")
    events = read("plain")
    observation("packed", "v01.fits.gz")
    for other in ("packed", Path("plain/event_l2"), "plain/event_l2/*evt2*", paths[::-1]):
        assert read(other) == events
    rows, own = fits.getdata(paths[1], "EVENTS"), events.filter_detector_id(2)
    for name in ("time", "pi", "q", "u", "x", "y"):
        np.testing.assert_array_equal(getattr(own, name), rows[name])
    np.testing.assert_allclose(own.energy, 0.04 * rows["PI"] + 0.02)
    assert events.mjdref == 57754.00080074074 and events.live_fraction == pytest.approx(0.9)


def test_the_header_not_the_name_tells_the_detector():
    assert set(read(level2("ixpe_det1_evt2.fits", 3)).detector_id) == {3}


def test_unequal_gtis_give_the_common_time_and_no_lag():
    for n, gti in enumerate(([0, 200], [3, 200], [0, 197]), start=1):
        level2(level2_name("obs", n), n, gti=[gti])
    with pytest.warns(sp.PolarimetryWarning, match="outside the common good time"):
        events = read("obs")
    spectrum = sp.PolarimetricAveragedCrossspectrum(events, 1 / 16, 10)
    assert (events.gti - START).tolist() == [[3, 197]] and spectrum.m == 19
    assert abs(np.angle(spectrum.power[9])) < 0.1


def test_no_common_time():
    paths = [level2("a.fits", 1, gti=[[0, 100]]), level2("b.fits", 2, gti=[[100, 200]])]
    with pytest.raises(sp.InsufficientDataError, match="no common good time"):
        read(paths)


def test_rows_out_of_order_give_the_same_events():
    rows = level2_rows(1)
    order = np.random.default_rng(1).permutation(rows["TIME"].size)
    mixed = level2("b.fits", 1, {name: values[order] for name, values in rows.items()})
    assert read(mixed, radius=30) == read(level2("a.fits", 1, rows), radius=30)


def test_nan_and_events_outside_the_gtis_are_dropped_and_counted():
    rows = level2_rows(1)
    clean = level2("clean.fits", 1, {name: values[6:] for name, values in rows.items()})
    rows["TIME"][0] -= 50
    for index, name in enumerate(("Q", "U", "X", "Y", "W_MOM"), start=1):
        rows[name][index] = np.nan
    with pytest.warns(sp.PolarimetryWarning, match="dropped 5 events"):
        events = read(level2("dirty.fits", 1, rows), weighted=True)
    assert events == read(clean, weighted=True)
    assert sorted(events.provenance["dropped"].values()) == [1, 5]


def test_the_energy_cut_is_half_open_in_channels():
    rows = level2_rows(1)
    rows["PI"] = np.arange(rows["PI"].size) % 375
    events = read(level2("a.fits", 1, rows), energy_range=(2.02, 4.02))
    assert (events.pi.min(), events.pi.max()) == (50, 99)


def test_two_observations_and_two_detectors_work():
    paths = observation("first")
    for n in (1, 2, 3):
        rows = level2_rows(10 + n)
        level2(level2_name("later", n), n, rows | {"TIME": rows["TIME"] + 1e5}, [[1e5, 1e5 + 200]])
    assert sp.PhiSpectrum(read(["first", "later"]), (0.9, 1.1), 1 / 16, 10).m == 40
    assert sp.PhiSpectrum(read(paths[::2]), (0.9, 1.1), 1 / 16, 10).flux_rms == pytest.approx(
        0.35, abs=0.02
    )


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"MJDREFI": 57755}, "MJDREF"), ({"TIMEREF": "SOLARSYSTEM"}, "TIMEREF")],
)
def test_files_on_different_clocks(keywords, cause):
    with pytest.raises(sp.InvalidFileError, match=cause):
        read([level2("a.fits", 1), level2("b.fits", 2, **keywords)])


def test_two_sources_are_refused():
    paths = observation("obs")
    fits.setval(paths[1], "TCRVL6", value=-58.0, ext=1)
    with pytest.raises(sp.InvalidFileError, match=r"2\.0 degrees apart"):
        read("obs")


def test_nothing_is_counted_twice():
    paths = observation("obs")
    events = read("obs")
    with pytest.raises(sp.InvalidFileError, match="twice"):
        read([*paths, paths[0]])
    Path(f"{paths[0]}.gz").write_bytes(gzip.compress(paths[0].read_bytes()))
    shutil.copy(paths[1], level2_name("obs", 2, "v02.fits"))
    with pytest.warns(sp.PolarimetryWarning, match=r"using .*det2_evt2_v02.*set aside"):
        assert read("obs") == events
    rows = level2_rows(3)
    rows["TIME"] += 400
    level2("obs/event_l2/du3_bary.fits", 3, rows, [[400, 600]], TIMEREF="SOLARSYSTEM")
    with (
        pytest.warns(sp.PolarimetryWarning),
        pytest.raises(sp.InvalidFileError, match="choose one"),
    ):
        read("obs")


def _cut_short(name):
    path = level2(name, 1)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


WRONG_FILES = {
    "Level 1": lambda name: products.level1(name, 1, *np.arange(20.0).reshape(4, 5)),
    "a spectrum": lambda name: products.save(name, products.table("SPECTRUM", COUNTS=("J", [1]))),
    "an image": lambda name: fits.writeto(name, np.zeros((3, 3))),
    "truncated": _cut_short,
    "a web page": lambda name: Path(name).write_text("<html>404</html>"),
    "empty": lambda name: Path(name).touch(),
    "of NICER": lambda name: level2(name, 1, TELESCOP="NICER"),
    "does not exist": lambda name: None,
}


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
@pytest.mark.parametrize("kind", WRONG_FILES)
def test_the_error_says_what_the_file_is(kind, name):
    WRONG_FILES[kind](name)
    with pytest.raises(sp.InvalidFileError, match=kind):
        read(name)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"energy_range": (9, 10)}, "energy range"),
        ({"radius": 5, "center": (170.1, -60.05)}, "outside the region"),
        ({"radius": -1}, "radius must be positive"),
        ({"center": (170, -60)}, "needs a radius"),
        ({"time_column": "BARYTIME"}, "no BARYTIME column"),
    ],
)
def test_the_error_names_the_cut(options, cause):
    with pytest.raises(sp.PolarimetryError, match=cause):
        read(level2("a.fits", 1), **options)


def test_an_input_is_never_written_over():
    path = observation("obs")[0]
    before, events = path.read_bytes(), read("obs")
    for result in (events, events.polarization()):
        with pytest.raises(sp.InvalidFileError, match="one of the inputs"):
            result.write(path)
    assert path.read_bytes() == before


def test_du2_after_its_change_warns():
    rows = level2_rows(2)
    path = level2("a.fits", 2, rows | {"TIME": rows["TIME"] + 6e7}, [[6e7, 6e7 + 200]])
    with pytest.warns(sp.PolarimetryWarning, match="2025-04-14"):
        read(path)


def test_another_programs_level_15_with_the_term_in_the_detectors_frame():
    rows = level2_rows(1)
    rows |= {"PHI": np.arctan2(rows["U"], rows["Q"]) / 2, "QUAL": np.ones(rows["Q"].size)}
    rows |= {"Q": rows["Q"] - 0.03, "QSP": 0 * rows["Q"], "USP": 0.03 + 0 * rows["Q"]}
    with pytest.warns(sp.PolarimetryWarning, match="not in the frame"):
        events = read(level2("a_evt1pt5.fits", 1, rows))
    np.testing.assert_allclose(events.q_sp + 1j * events.u_sp, 0.03, atol=1e-12)


def test_a_folder_skips_other_products_but_not_a_broken_download():
    paths = observation("obs")
    WRONG_FILES["a spectrum"]("obs/source_pha.fits")
    assert read("obs") == read(paths)
    _cut_short(paths[0])
    with pytest.raises(sp.InvalidFileError, match="truncated"):
        read("obs")
