"""Headers, responses, scripts, and what is left on the disk."""

import shutil
import subprocess
from pathlib import Path

import pytest
from astropy.io import fits

import stingray_polarimetry as sp

from ..conftest import needs, needs_flight_data
from ..forward import DATA
from .test_spectra import make, read

no_responses = pytest.mark.filterwarnings("ignore:found no arf")
CONTENTS = {"arf": "SPECRESP", "mrf": "MODSPECRESP", "rmf": "MATRIX"}


def response(path, detector, weighting="NONE", date="2017-01-01", filter_name="OPEN"):
    """A file with only the keywords by which a response is chosen."""
    kind = path.suffix[1:]
    table = fits.BinTableHDU(name="MATRIX" if kind == "rmf" else "SPECRESP")
    table.header.update(DETNAM=f"DU{detector}", CCNM0001=CONTENTS[kind], CVSD0001=date)
    table.header.update(CBD10001=f"WEIGHT({weighting})", FILTER=filter_name)
    path.parent.mkdir(parents=True, exist_ok=True)
    table.writeto(path)
    return path


def both_detectors(folder):
    return {kind: [response(folder / f"{n}.{kind}", n) for n in (2, 1)] for kind in CONTENTS}


@pytest.fixture(scope="module")
def events():
    return make(size=500)


@needs_flight_data
@needs("ixpeobssim")
def test_flight_data_have_the_missions_keywords_and_their_own_epochs_responses(cen_x3, tmp_path):
    sp.write_spectra(cen_x3, tmp_path / "a")
    ours, header = read(tmp_path / "a_du1_I.pha")
    theirs, expected = fits.getdata(DATA / "mrk501/ixpe_det1_src_I.pha", 1, header=True)
    same = "HDUCLASS HDUCLAS1 HDUCLAS2 HDUCLAS3 TELESCOP INSTRUME DETNAM FILTER CHANTYPE DETCHANS "
    same += "POISSERR XFLT0001 TLMIN1 TLMAX1 TUNIT2 TUNIT3 AREASCAL CORRSCAL CORRFILE BACKFILE "
    same += "SYS_ERR GROUPING DEADAPP MJDREFI TIMESYS TIMEREF TIMEUNIT POLCCONV"
    assert {key: header[key] for key in same.split()} == {k: expected[k] for k in same.split()}
    assert ours.names[:3] == theirs.names and (ours["CHANNEL"] == theirs["CHANNEL"]).all()
    assert header["EXPOSURE"] == pytest.approx(0.9995 * 67_568, abs=1)
    assert ours["RATE"].sum() * header["EXPOSURE"] == pytest.approx(9771)
    assert (ours["QUALITY"] == 0).sum() == 150
    assert Path(header["ANCRFILE"]).name == "ixpe_d1_obssim20211209_v013.arf"


@needs_flight_data
def test_the_missions_weighted_responses_are_taken_for_what_they_are(tmp_path):
    given = {kind: next(DATA.glob(f"mrk501/*.{kind}")) for kind in CONTENTS}
    sp.write_spectra(make(weighted=True).select(detectors=1), tmp_path / "a", **given)
    assert given["mrf"].samefile(read(tmp_path / "a_du1_U.pha")[1]["ANCRFILE"])
    with pytest.warns(sp.PolarimetryWarning, match="weighting ALPHA075, but the spectra need NONE"):
        sp.write_spectra(make(size=500).select(detectors=1), tmp_path / "a", **given)


@pytest.mark.parametrize(
    ("changes", "area", "matrix"),
    [
        ({}, "20220101_02", "20220101_02"),
        ({"mjdref": 58000}, "20170101_01", "20170101_01"),
        ({"weighted": True, "size": 10_000}, "20220101_alpha075_01", "20220101_alpha075_01"),
        ({"header": fits.Header({"FILTER": "GRAY"}).tostring()}, "20220101_gray_01", "20220101_02"),
    ],
)
def test_caldb_is_searched_by_date_weighting_and_filter(
    tmp_path, monkeypatch, changes, area, matrix
):
    monkeypatch.setenv("CALDB", str(tmp_path))
    for kind in CONTENTS:
        folder = tmp_path / "data/ixpe/gpd/cpf" / kind
        response(folder / f"ixpe_d1_20170101_01.{kind}", 1)
        response(folder / f"ixpe_d1_20240101_03.{kind}", 1, date="2024-01-01")
        for name, weighting in {"01": "NONE", "02": "NONE", "alpha075_01": "ALPHA075"}.items():
            response(folder / f"ixpe_d1_20220101_{name}.{kind}", 1, weighting, "2022-01-01")
        if kind != "rmf":
            response(folder / f"ixpe_d1_20220101_gray_01.{kind}", 1, "NONE", "2022-01-01", "GRAY")
    record = {"modfactor": ["DU1: ixpe_d1_20170101_mfact_01.fits (CALDB)"]}
    events = make(**{"size": 500, "mjdref": 59800, "provenance": record} | changes)
    with pytest.warns(sp.PolarimetryWarning, match="no arf or mrf or rmf response for DU2 where"):
        sp.write_spectra(events, tmp_path / "a")
    for stokes, kind in (("I", "arf"), ("Q", "mrf"), ("U", "mrf")):
        _, header = read(tmp_path / f"a_du1_{stokes}.pha")
        assert Path(header["ANCRFILE"]).name == f"ixpe_d1_{area}.{kind}"
        assert Path(header["RESPFILE"]).name == f"ixpe_d1_{matrix}.rmf"
    assert read(tmp_path / "a_du2_I.pha")[1]["RESPFILE"] == "none"


def test_the_users_files_are_matched_by_detector_and_long_paths_survive(tmp_path, events):
    folder = tmp_path / ("long" * 40)
    sp.write_spectra(events, tmp_path / "a", **both_detectors(folder))
    assert read(tmp_path / "a_du1_Q.pha")[1]["ANCRFILE"] == str(folder / "1.mrf")
    assert read(tmp_path / "a_du2_I.pha")[1]["RESPFILE"] == str(folder / "2.rmf")
    assert b"CONTINUE  ''" not in (tmp_path / "a_du1_Q.pha").read_bytes()


def test_a_response_that_xspec_could_not_open_is_copied(tmp_path, events):
    folder = tmp_path / "José's files [new]"
    for _ in range(2):
        given = both_detectors(folder / str(_))
        paths = sp.write_spectra(events, tmp_path / "a", **given)
    copy = tmp_path / read(tmp_path / "a_du1_Q.pha")[1]["ANCRFILE"]
    assert copy in paths and copy.read_bytes() == given["mrf"][1].read_bytes()


def test_wrong_responses(tmp_path, events):
    given = both_detectors(tmp_path)
    with pytest.raises(sp.InvalidFileError, match="mrf must be a modulation response"):
        sp.write_spectra(events, tmp_path / "a", **given | {"mrf": given["arf"]})
    with pytest.raises(sp.InvalidFileError, match="not a response matrix"):
        sp.write_spectra(events, tmp_path / "a", **given | {"rmf": given["arf"]})
    others = [given["arf"][0], response(tmp_path / "3.arf", 3)]
    with pytest.raises(sp.InvalidFileError, match="DETNAM = DU1"):
        sp.write_spectra(events, tmp_path / "a", **given | {"arf": others})
    with pytest.warns(sp.PolarimetryWarning, match="is for DU2, but serves DU1"):
        sp.write_spectra(events, tmp_path / "a", **given | {"rmf": given["rmf"][0]})


@no_responses
@pytest.mark.skipif(not shutil.which("tclsh"), reason="Tcl is not installed")
def test_names_are_plain_text_to_tcl(tmp_path, events):
    paths = sp.write_spectra(events, tmp_path / 'a$b;c"d\\n#')
    stand_ins = "proc data {place name} {puts $place=$name}\n"
    stand_ins += "proc ignore {what} {}\nproc setplot {what} {}\n"
    script = stand_ins + paths[-1].read_text()
    done = subprocess.run(["tclsh"], input=script, capture_output=True, text=True, check=True)
    places = ["1:1", "1:2", "1:3", "2:4", "2:5", "2:6"]
    assert done.stdout.split() == [f"{a}={b.name}" for a, b in zip(places, paths[:6], strict=True)]
    assert done.stderr == ""


@no_responses
@pytest.mark.parametrize("name", ["a b", "a[1]", "a,b", "é", "", "absent/a"])
def test_bad_names_are_refused(tmp_path, events, name):
    with pytest.raises(sp.PolarimetryError, match=r"XSPEC|start of a file name|does not exist"):
        sp.write_spectra(events, f"{tmp_path}/{name}")
    assert list(tmp_path.iterdir()) == []


@no_responses
def test_a_failure_leaves_the_earlier_files(tmp_path, events, monkeypatch):
    sp.write_spectra(make(2, 500).select(detectors=1), tmp_path / "a")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    move = Path.replace

    def fail_late(path, target):
        if target == tmp_path / "a_du2_U.pha":
            raise OSError(28, "No space left on device")
        return move(path, target)

    monkeypatch.setattr(Path, "replace", fail_late)
    with pytest.raises(sp.InvalidFileError, match="No space left"):
        sp.write_spectra(events, tmp_path / "a")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@no_responses
def test_an_input_or_another_tools_spectrum_is_never_replaced(tmp_path, events):
    taken = tmp_path / "a_du2_Q.pha"
    fits.BinTableHDU(name="SPECTRUM").writeto(taken)
    with pytest.raises(sp.InvalidFileError, match="did not write it"):
        sp.write_spectra(events, tmp_path / "a")
    with pytest.raises(sp.InvalidFileError, match="one of the inputs"):
        sp.write_spectra(make(size=500, provenance={"files": [str(taken)]}), tmp_path / "a")
    assert list(tmp_path.iterdir()) == [taken]
