"""No output destroys a file, and no file that was cut short passes for a whole one."""

import gzip
import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import stingray_polarimetry as sp

from ..cli.test_commands import run
from ..conftest import needs
from ..released.freeze import STORED

SOURCE = sp.VariableSource(sp.Pulsation(1.0), pd=0.5)


@pytest.fixture(scope="module")
def events():
    return sp.simulate_observation(SOURCE, 20, 10, background=2, rng=1)


@pytest.fixture
def level2():
    return sp.write_observation(sp.simulate_observation(SOURCE, 20, 30, rng=1), "obs")


def test_a_command_spares_the_file_of_a_detector_that_it_does_not_read(level2, capsys):
    before = level2[2].read_bytes()
    assert run("events", f"obs --detectors 1 2 -o {level2[2]}") == 1
    said = capsys.readouterr()
    assert "never replaced" in said.err and said.out == "" and level2[2].read_bytes() == before


@pytest.mark.parametrize("kind", ["renamed", "gzipped", "linked", "damaged", "by astropy"])
def test_no_write_replaces_a_missions_file(events, level2, kind):
    path = Path("mine.fits")
    if kind == "renamed":
        shutil.copy(level2[0], path)
    elif kind == "gzipped":
        path.write_bytes(gzip.compress(level2[0].read_bytes()))
    elif kind == "linked":
        path.symlink_to(level2[0])
    elif kind == "damaged":
        path = level2[0]
        path.write_bytes(path.read_bytes()[:1000])
    else:
        Table({"TIME": [1.0]}, meta={"TELESCOP": "NICER"}).write(path)
    before = path.read_bytes()
    for write in (events.write, events.polarization().write):
        with pytest.raises(sp.InvalidFileError, match="never replaced"):
            write(path)
    assert path.read_bytes() == before


def test_our_own_files_are_replaced_unless_they_are_protected(events):
    for _ in range(2):
        events.write("a.fits")
    Path("a.fits").chmod(0o444)
    with pytest.raises(sp.InvalidFileError, match="write-protected"):
        events.write("a.fits")


@contextmanager
def disk_that_holds(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    "suffix", ["fits", "ecsv", "p", pytest.param("nc", marks=needs("netCDF4"))]
)
def test_a_full_disk_gives_one_error_and_leaves_nothing(suffix):
    events = sp.simulate_observation(SOURCE, 20, 100, rng=1)
    with pytest.raises(sp.InvalidFileError, match="cannot write"), disk_that_holds(20_000):
        events.write(f"a.{suffix}")
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("-o taken.ecsv", "taken.png is a folder"),
        (f"-o {'x' * 300}.ecsv", "too long"),
        ("--xspec a[1]", "plain ASCII"),
        ("--gti good.fits -o good.fits", "one of the inputs"),
    ],
)
def test_what_must_fail_is_refused_before_any_file_is_read(words, cause, capsys):
    Path("taken.png").mkdir()
    Table({"START": [0.0], "STOP": [1.0]}).write("good.fits")
    assert run("lags", f"no_such_folder {words}") == 1
    assert cause in capsys.readouterr().err


def test_a_folder_that_cannot_be_written_is_refused_at_once(capsys):
    with disk_that_holds(0):
        status = run("lags", "no_such_folder")
    assert status == 1 and "cannot write pollags.ecsv" in capsys.readouterr().err


def places_to_cut(whole, suffix):
    """At every kind of boundary in the second half, and within the last value."""
    if suffix == "ecsv":
        ends = [index + 1 for index, byte in enumerate(whole[:-1]) if byte == ord("\n")]
        background = whole.find(b"#| ")
        return [*ends[len(ends) // 2 :: len(ends) // 6], ends[-1], len(whole) - 3, background]
    return [*range(2880, len(whole), 2880)[-12:], len(whole) - 1]


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "fits.gz", "hdf5", "pickle"])
def test_events_that_were_cut_short_are_refused(events, suffix):
    events.write(f"whole.{suffix}")
    whole = Path(f"whole.{suffix}").read_bytes()
    for place in places_to_cut(whole, suffix):
        Path(f"cut.{suffix}").write_bytes(whole[:place])
        with pytest.raises(sp.InvalidFileError, match="damaged"):
            sp.PolarimetricEventList.read(f"cut.{suffix}")


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_results_that_keep_their_numbers_in_the_table_are_refused_too(swinging, suffix):
    for result in (
        sp.PhiBandLightcurves(swinging, 1, 4),
        sp.PolarimetricAveragedCrossspectrum(swinging, 1 / 8, 8, n_phi=2),
    ):
        result.write(f"whole.{suffix}")
        whole = Path(f"whole.{suffix}").read_bytes()
        place = whole.rindex(b"\n", 0, -1) + 1 if suffix == "ecsv" else -2880
        Path(f"cut.{suffix}").write_bytes(whole[:place])
        with pytest.raises(sp.InvalidFileError, match="damaged"):
            type(result).read(f"cut.{suffix}")


def test_an_editor_may_drop_the_last_line_break(events):
    events.write("a.ecsv")
    Path("a.ecsv").write_text(Path("a.ecsv").read_text().rstrip())
    assert sp.PolarimetricEventList.read("a.ecsv") == events


def test_an_older_file_whose_events_stop_early_gets_a_warning():
    lines = (STORED / "format_2/background.ecsv").read_text().splitlines()
    rows = np.flatnonzero([not line.startswith("#") for line in lines])
    Path("a.ecsv").write_text("\n".join(lines[: rows[rows.size // 2]]))
    with pytest.warns(sp.PolarimetryWarning) as said:
        sp.PolarimetricEventList.read("a.ecsv")
    assert "may be damaged" in str(said[0].message)
