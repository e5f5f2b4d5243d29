"""Downloads, from a real server on loopback."""

import errno
import gzip
import os
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry.ixpe.archive import server as client
from stingray_polarimetry.ixpe.archive import transfer
from stingray_polarimetry.ixpe.archive.listing import names_on_page

from ..archive_server import serving
from ..cli.test_commands import run

OBSID = "01000001"
EVENTS = [f"event_l2/ixpe{OBSID}_det{n}_evt2_v02.fits.gz" for n in (1, 2, 3)]
ORBIT = f"hk/ixpe{OBSID}_all_orb_v01.fits.gz"
LEVEL1 = f"event_l1/ixpe{OBSID}_det1_evt1_v01.fits.gz"
UNWANTED = [f"event_l2/ixpe{OBSID}_det1_evt2_v01.fits.gz", f"hk/ixpe{OBSID}_det1_att_v01.fits.gz"]
WANTED = sorted([*EVENTS, ORBIT, "README"])
FIRST = Path(EVENTS[0]).name
THERE = Path("archive/01", OBSID)
HERE = Path(OBSID)


def put(name, seed=0, date=1.6e9, size=20_000):
    path = THERE / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(np.random.default_rng(seed).bytes(size)))
    os.utime(path, (date, date))


@pytest.fixture
def archive(monkeypatch):
    for seed, name in enumerate([*EVENTS, ORBIT, LEVEL1, *UNWANTED]):
        put(name, seed)
    (THERE / "README").write_text("DU2 was \x1b[31moff for an hour.\n")
    monkeypatch.setattr(client, "PAUSES", (0.001,) * 4)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(Path("archive").resolve()) as server:
        monkeypatch.setenv("STINGRAY_POLARIMETRY_ARCHIVE", server.url)
        yield server


def files_here():
    return sorted(path.relative_to(HERE).as_posix() for path in HERE.rglob("*") if path.is_file())


def assert_whole(names=WANTED):
    assert files_here() == names
    assert all((HERE / name).read_bytes() == (THERE / name).read_bytes() for name in names)


def starts_of_first(archive):
    return [start for name, start in archive.sent if name == FIRST]


def test_only_what_is_needed_is_fetched_and_the_readme_is_shown(archive, capsys):
    assert sp.download(int(OBSID)) == HERE
    assert_whole()
    said = capsys.readouterr()
    assert "DU2 was [31moff for an hour." in said.out and FIRST in said.err
    sp.download(OBSID, level1=True, silent=True)
    assert_whole(sorted([*WANTED, LEVEL1]))
    assert capsys.readouterr() == ("", "")


def test_a_second_run_fetches_only_what_is_missing_newer_or_damaged(archive):
    sp.download(OBSID, silent=True)
    archive.sent.clear()
    sp.download(OBSID, silent=True)
    assert archive.sent == []
    (HERE / ORBIT).unlink()
    put(EVENTS[0], seed=9, date=1.7e9)
    (HERE / EVENTS[1]).write_bytes((THERE / EVENTS[1]).read_bytes()[:5000])
    sp.download(OBSID, silent=True)
    assert len(archive.sent) == 3
    assert_whole()


def test_a_users_own_changes_are_kept(archive):
    sp.download(OBSID, silent=True)
    (HERE / EVENTS[0]).write_bytes(gzip.compress(b"barycentred"))
    (HERE / EVENTS[1]).rename((HERE / EVENTS[1]).with_suffix(""))
    archive.sent.clear()
    with pytest.warns(sp.PolarimetryWarning, match="kept as it is"):
        sp.download(OBSID, silent=True)
    assert archive.sent == [] and gzip.decompress((HERE / EVENTS[0]).read_bytes()) == b"barycentred"


def test_a_server_with_no_dates_or_head_is_judged_by_size(archive):
    archive.takes_head = archive.gives_dates = False
    sp.download(OBSID, silent=True)
    untouched = (HERE / EVENTS[1]).stat().st_ino
    put(EVENTS[0], size=30_000)
    sp.download(OBSID, silent=True)
    assert (HERE / EVENTS[1]).stat().st_ino == untouched
    assert_whole()


def test_a_broken_transfer_goes_on_where_it_stopped(archive, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT", (5, 0.3))
    archive.faults[FIRST] = [503, "drop", "stall", 503, *["drop"] * 5]
    archive.faults["event_l2"] = [503]
    sp.download(OBSID, silent=True)
    assert_whole()
    starts = starts_of_first(archive)
    assert len(starts) == 8 and starts[1] > 10_000 and (np.diff(starts) > 0).all()


def test_a_server_that_ignores_range_starts_the_file_again(archive):
    archive.takes_range = False
    archive.faults[FIRST] = ["drop", "flip"]
    sp.download(OBSID, silent=True)
    assert_whole()
    assert starts_of_first(archive) == [0, 0, 0]


@pytest.mark.parametrize("changes", [False, True])
def test_a_later_run_resumes_unless_the_file_has_changed(archive, changes):
    archive.faults[FIRST] = ["drop", *[503] * 4]
    with pytest.raises(sp.InvalidFileError, match=r"in 5 tries.*503"):
        sp.download(OBSID, silent=True)
    assert not (HERE / EVENTS[0]).exists()
    if changes:
        put(EVENTS[0], seed=9, date=1.7e9)
    sp.download(OBSID, silent=True)
    assert_whole()
    assert (starts_of_first(archive)[-1] == 0) == changes


def test_a_file_that_fails_its_checksum_never_replaces_a_good_one(archive):
    sp.download(OBSID, silent=True)
    good = (HERE / EVENTS[0]).read_bytes()
    put(EVENTS[0], seed=9, date=1.7e9)
    archive.faults[FIRST] = ["flip"] * 5
    with pytest.raises(sp.InvalidFileError, match="checksum"):
        sp.download(OBSID, silent=True)
    assert files_here() == WANTED and (HERE / EVENTS[0]).read_bytes() == good


def test_names_in_a_listing_never_write_outside_the_folder(archive):
    name = "ixpe_evt2_v09.fits.gz"
    prefixes = ["../../", "..%2F..%2F", "%2e%2e%5c", "/", "C:", ".", "sub/", "file:///"]
    archive.extra_links = [prefix + name for prefix in prefixes]
    sp.download(OBSID, "data/ixpe", silent=True)
    made = [path for path in Path().rglob("*") if path.is_file() and "archive" not in path.parts]
    assert sorted(made) == sorted(Path("data/ixpe", OBSID, name) for name in WANTED)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*"a./\\%:?#[ ", "..", "%2F", "%2e", "%00", "%0a", "é"])))
def test_any_link_gives_a_plain_name_or_none(parts):
    for name in names_on_page(f'<a href="{"".join(parts)}">', "http://127.0.0.1/obs/01/"):
        assert set(name) <= set("a.") and name[0] == "a"


@pytest.mark.parametrize("missing", ["README", "hk", "listed"])
def test_a_missing_readme_or_orbit_file_is_only_a_warning(archive, missing):
    if missing == "listed":
        archive.faults[Path(ORBIT).name] = [404]
    else:
        (THERE / missing).rename("elsewhere")
    with pytest.warns(sp.PolarimetryWarning, match="archive has no (README|orbit file)"):
        sp.download(OBSID, silent=True)
    assert set(EVENTS) < set(files_here())


def closed_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1000001", "is it 01000001?"),
        ("01000001 ../etc", "eight digits"),
        ("09999999", "has no observation 09999999"),
        ("02000002", "still private"),
        ("01000001 --base-url heasarc", "must be like https://"),
        ("01000001 --base-url http://me:secret@127.0.0.1:PORT/obs", "cannot be reached"),
    ],
)
def test_each_failure_gets_one_line_and_leaves_nothing(archive, line, cause, capsys):
    private = Path("archive/02/02000002/event_l2/ixpe02000002_det1_evt2_v01.fits.gz.gpg")
    private.parent.mkdir(parents=True)
    private.touch()
    assert run("get", line.replace("PORT", str(closed_port()))) == 1
    (said,) = capsys.readouterr().err.splitlines()
    assert cause in said and "secret" not in said and list(Path().iterdir()) == [Path("archive")]


@pytest.mark.parametrize("when", ["before", "during"])
def test_a_full_disk_gets_one_line(archive, when, monkeypatch, capsys):
    def fill(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    if when == "before":
        usage = shutil.disk_usage(".")._replace(free=100)
        monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    else:
        monkeypatch.setattr(transfer, "_copy", fill)
    assert run("get", f"{OBSID} --silent") == 1
    (said,) = capsys.readouterr().err.splitlines()
    assert "disk is full" in said or "No space left" in said
    assert not (HERE / EVENTS[0]).exists()


def test_one_failure_does_not_stop_the_other_observations(archive, capsys):
    assert run("get", f"09999999 {OBSID} --silent") == 1
    assert_whole()
    said = capsys.readouterr()
    assert "fetched 5 files" in said.out and "not fetched: 09999999" in said.err


@pytest.mark.parametrize("command", ["look", "bins", "fold", "qpo", "events", "level15"])
def test_a_command_that_is_given_an_obsid_says_how_to_get_it(command, capsys):
    assert run(command, "data/02250901") == 1
    assert "HENpolget 02250901 -o data" in capsys.readouterr().err
