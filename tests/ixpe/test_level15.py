"""The forward model is the mission's pipeline, run from detector angles to Level 2."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import stingray_polarimetry as sp
from stingray_polarimetry.cli import level15 as command

from .. import forward, products
from ..conftest import needs_flight_data
from ..products import level2_name, map_name

ROLLS = {1: np.radians(90), 2: np.radians(210), 3: np.radians(330)}  # DU1 straddles the wrap


def level1_name(folder, detector, part):
    return Path(folder) / f"event_l1/ixpe0100000{part}_det{detector}_evt1_v01.fits{'.gz' * part}"


def write_level1(folder, detector, *columns):
    for part, half in enumerate(np.array_split(np.arange(columns[0].size), 2)):
        products.level1(level1_name(folder, detector, part), detector, *(c[half] for c in columns))


def make_detector(folder, detector):
    rows, values = products.level2_rows(detector, rate=15), products.random_map(detector)
    rng, time = np.random.default_rng(detector), rows["TIME"]
    rows["PI"] = rng.integers(30, 250, time.size)
    angle = rng.uniform(-np.pi, np.pi, time.size).astype("f4")
    x, y = rng.uniform(-7.4, 7.4, (2, time.size)).astype("f4")
    roll = ROLLS[detector] + 1e-3 * np.sin(time / 17)
    spurious = products.look_up(values, x, y, rows["PI"])
    on_sky = np.conj(2 * np.exp(2j * angle.astype(float)) - spurious) * np.exp(2j * roll)
    rows["Q"], rows["U"] = on_sky.real.copy(), on_sky.imag.copy()
    x[:2], rows["Q"][2:5] = [7.6, -7.51], rows["Q"][2:5] + 5  # off the map; over the tolerance
    write_level1(folder, detector, *(np.delete(c, [5]) for c in (time, angle, x, y)))
    products.level2(level2_name(folder, detector), detector, rows, OBSERVER="Someone")
    products.spurious_map(map_name(folder / "caldb", detector), detector, values)
    return {"PHI": roll - angle, "DELTA": roll, "SP": spurious.conj() * np.exp(2j * roll)}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("level15")
    return folder, {n: make_detector(folder, n) for n in (1, 2, 3)}


@pytest.fixture
def truth(made, tmp_path, monkeypatch):
    shutil.copytree(made[0], "obs")
    monkeypatch.setenv("CALDB", str(tmp_path / "obs/caldb"))
    return made[1]


def listing():
    return {path: path.stat().st_size for path in Path().rglob("*") if path.is_file()}


def test_angles_and_spurious_terms_come_back(truth):
    report = sp.make_level15_folder("obs")
    assert (report.n_off_map, report.n_over_tolerance, report.n_unmatched) == (6, 9, 3)
    assert report.spacing_ok and report.n_good == report.n_events - 18
    for detector, path in enumerate(report.outfiles, start=1):
        rows, known = fits.getdata(path, "EVENTS"), truth[detector]
        assert not rows["QUAL"][:6].any() and rows["QUAL"][6:].all()
        for name in ("PHI", "DELTA"):
            assert np.abs(np.sin(rows[name] - known[name]))[6:].max() < 1e-6
            assert -np.pi / 2 <= rows[name][6:].min() <= rows[name][6:].max() < np.pi / 2
        assert np.abs(rows["QSP"] + 1j * rows["USP"] - known["SP"])[6:].max() < 1e-6


def test_the_output_keeps_all_of_level_2(truth):
    source, parts = level2_name("obs", 1), [level1_name("obs", 1, part) for part in (1, 0)]
    sp.make_level15(source, parts, outfile="new.fits.gz", tolerance=1e-5)
    with fits.open(source) as old, fits.open("new.fits.gz") as new:
        for before, after in zip(old, new, strict=True):
            assert after.verify_checksum() == after.verify_datasum() == 1
            changed = {key for key in before.header if before.header[key] != after.header[key]}
            assert changed <= {"NAXIS1", "TFIELDS"}
            for name in before.columns.names if before.size else []:
                np.testing.assert_array_equal(after.data[name], before.data[name])
        assert new[1].columns.formats[-5:] == ["D", "J", "D", "D", "D"]
        assert new[1].header["QUALTOL"] == 1e-5
        assert new[1].header["SPMODMAP"] == map_name("", 1).name


def test_the_level_1_files_are_valid_fits(truth):
    assert fits.getdata(level1_name("obs", 1, 1), "EVENTS")["PIX_PHAS"][7].size == 3


def test_from_ixpe_prefers_level_15_and_drops_bad_quality(truth):
    sp.make_level15_folder("obs")
    with pytest.warns(sp.PolarimetryWarning) as caught:
        events = sp.PolarimetricEventList.from_ixpe("obs", energy_range=(1, 11), modfactor=0.3)
    assert "using the Level 1.5 files" in str(caught[0].message)
    assert events.provenance["dropped"] == {"with QUAL = 0": 18}
    own = events.filter_detector_id(2)
    np.testing.assert_allclose(own.q_sp + 1j * own.u_sp, truth[2]["SP"][6:], atol=1e-6)
    np.testing.assert_allclose(np.sin(own.phi - truth[2]["PHI"][6:]), 0, atol=1e-6)
    assert sp.PhiSpectrum(events, (0.9, 1.1), 1 / 16, 10, spurious="constant").m == 20


def test_the_map_version_that_passes_is_used(truth):
    for version in (1, 3):
        products.spurious_map(map_name("obs/caldb", 3, version), 3, products.random_map(9))
    assert fits.getval(sp.make_level15_folder("obs").outfiles[2], "SPMODMAP", 1).endswith("02.fits")


def _set_map(values):
    return lambda: products.spurious_map(map_name("obs/caldb", 3), 3, values())


def _barycenter(**keywords):
    def change():
        with fits.open(level2_name("obs", 3), mode="update") as hdus:
            hdus[1].data["TIME"] += 49.4612345
        for n in (1, 2, 3):
            for key, value in keywords.items():
                fits.setval(level2_name("obs", n), key, value=value, ext=1)

    return change


FAULTS = {
    "map is transposed": _set_map(
        lambda: products.random_map(3).reshape(300, 300, 6).swapaxes(0, 1).reshape(-1, 6)
    ),
    "wrong map version": _set_map(lambda: products.random_map(9)),
    "missing Level 1 part": lambda: level1_name("obs", 3, 1).unlink(),
    "is barycentred": _barycenter(TIMEREF="SOLARSYSTEM"),
    "was barycentred": _barycenter(),
    "no spurious-polarisation maps": lambda: shutil.rmtree("obs/caldb"),
    "no Level 1 file of DU1": lambda: shutil.rmtree("obs/event_l1"),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named_and_nothing_is_written(truth, cause):
    FAULTS[cause]()
    before = listing()
    with pytest.raises(sp.InvalidFileError, match=cause):
        sp.make_level15_folder("obs")
    assert listing() == before


def test_the_wrong_detector_is_named(truth):
    source, parts = level2_name("obs", 1), {n: list(Path().glob(f"*/*l1/*det{n}*")) for n in (1, 2)}
    with pytest.raises(sp.InvalidFileError, match="wrong detector"):
        sp.make_level15(source, parts[2])
    with pytest.raises(sp.InvalidFileError, match="wrong detector"):
        sp.make_level15(source, parts[1], spmod=map_name("obs/caldb", 2))
    with pytest.raises(sp.InvalidFileError, match="one of the inputs"):
        sp.make_level15(source, parts[1], outfile=source)


def test_wrong_spacing_warns(tmp_path, monkeypatch):
    monkeypatch.setitem(ROLLS, 2, np.radians(205))
    for detector in (1, 2):
        make_detector(tmp_path / "obs", detector)
    with pytest.warns(sp.PolarimetryWarning, match="not 120 degrees apart"):
        assert sp.make_level15_folder("obs", spmod="obs/caldb").spacing_ok is False


def around(path, detector):
    """Level 1 rows and a map from which the pipeline would have made a real file's Q and U.

    Each event lands on a pixel whose term is just large enough to explain its length, and then
    its angle follows from the triangle of sides 2, that length and the term.
    """
    rows = fits.getdata(path, "EVENTS")
    on_sky = rows["Q"] + 1j * rows["U"]
    length = np.clip(np.nan_to_num(np.abs(on_sky), nan=2), 1e-3, 30)
    corrected = np.nan_to_num(on_sky.conj()) * np.exp(2j * ROLLS[detector])
    # Rows of the map hold sizes and columns directions, so a pixel is only near the wanted term.
    sizes, turns = np.geomspace(1e-3, 30, 300), np.exp(2j * np.pi * np.arange(300) / 300)
    ix = np.minimum(np.searchsorted(sizes, np.abs(length - 2)), 299)
    cosine = np.clip((4 - length**2 - sizes[ix] ** 2) / (2 * length * sizes[ix]), -1, 1)
    iy = np.rint((np.angle(corrected) + np.arccos(cosine)) * 150 / np.pi).astype(int) % 300
    values = np.outer(sizes, turns).astype("c8")
    term = values[ix, iy].astype(complex)
    # The angle nearest to the wanted one that gives exactly this length.
    opening = np.arccos(np.clip((4 + np.abs(term) ** 2 - length**2) / (4 * np.abs(term)), -1, 1))
    angle = ((np.angle(term) - opening) / 2).astype("f4")
    x, y = ((index + 0.5) / 20 - 7.5 for index in (ix, iy))
    write_level1("obs", detector, rows["TIME"].astype(float), angle, x, y)
    products.spurious_map(map_name("caldb", detector), detector, values.reshape(-1, 1).repeat(6, 1))
    return np.angle((2 * np.exp(2j * angle.astype(float)) - term) * on_sky) / 2 - angle


@needs_flight_data
def test_the_command_on_real_level_2_files(monkeypatch, capsys):
    shutil.copytree(forward.DATA / "01006501", "obs", copy_function=shutil.copyfile)
    for folder in ("obs", "obs/event_l2"):
        Path(folder).chmod(0o755)
    truths = [around(path, n) for n, path in enumerate(sorted(Path().glob("obs/*/*.gz")), 1)]
    monkeypatch.setenv("CALDB", "caldb")
    assert command.main(["obs", "-o", "checks.ecsv"]) == 0
    assert "as expected" in capsys.readouterr().out and Path("checks.png").exists()
    checks = Table.read("checks.ecsv")
    assert (checks["n_good"] > 0.97 * checks["n_events"]).all()
    for path, phi in zip(sorted(Path().glob("obs/*/*evt1pt5*")), truths, strict=True):
        rows = fits.getdata(path, "EVENTS")
        assert np.abs(np.sin(rows["PHI"] - phi))[rows["QUAL"] == 1].max() < 1e-6
    with pytest.warns(sp.PolarimetryWarning, match="Level 1.5|QUAL"):
        events = sp.PolarimetricEventList.from_ixpe("obs", radius=60, center=forward.CEN_X3_CENTER)
    assert len(events) == 28_242 and events.q_sp.any()
