"""Figures and tables for a journal, from the commands."""

import gzip
import re
import shlex
from pathlib import Path

import pytest
from astropy.io import fits

import stingray_polarimetry as sp

from ..archive_server import serving
from .test_commands import run


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "events.fits"
    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.4, pa_rms=0.2)
    sp.simulate_observation(source, 400, 100, rng=1).write(path)
    return path


def files_here():
    return sorted(path.name for path in Path().iterdir())


def test_a_pdf_has_real_fonts_and_the_table_goes_beside_it(events):
    assert run("fold", f"{events} --freq 1 -n 8 -o fold.pdf --latex") == 0
    assert files_here() == ["fold.ecsv", "fold.pdf", "fold.tex", "fold_qu.pdf"]
    figure = Path("fold.pdf").read_bytes()
    assert b"/FontFile2" in figure and b"/Type3" not in figure
    assert Path("fold.tex").read_text() == sp.PulseProfile.read("fold.ecsv").to_latex()


def test_an_svg_keeps_its_text_and_limits_have_the_confidence_asked_for(events):
    assert run("lags", f"{events} -f 0.9 1.1 --confidence 0.9 -o a.b.svg --latex") == 0
    assert files_here() == ["a.b.ecsv", "a.b.svg", "a.b.tex"]
    assert re.search(r"<text[^>]*>PA rms \(deg\)</text>", Path("a.b.svg").read_text())
    assert r"at 90\% confidence" in Path("a.b.tex").read_text()


def test_a_png_is_one_overview_and_a_result_with_no_table_says_so(events, capsys):
    assert run("bins", f"{events} -n 2 -o bins.png") == 0
    assert run("phi", f"{events} --latex") == 0
    assert files_here() == ["bins.ecsv", "bins.png", "polphi.ecsv", "polphi.png"]
    assert "no table for a journal" in capsys.readouterr().out


def test_nothing_is_written_if_one_output_cannot_be(events, capsys):
    Path("bins_contours.pdf").mkdir()
    assert run("bins", f"{events} -n 2 -o bins.pdf --latex") == 1
    assert files_here() == ["bins_contours.pdf"] and "is a folder" in capsys.readouterr().err


def test_a_fold_writes_its_spectra(events):
    assert run("fold", f"{events} --freq 1 -n 2 --detectors 1 --spectra phase") == 0
    assert len(list(Path().glob("phase_bin0?_du1_[IQU].pha"))) == 6
    assert fits.getval("phase_bin01_du1_U.pha", "XFLT0001", "SPECTRUM") == "Stokes:2"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--by energy --spectra", "cannot go"),
        ("--arf a", "needs --spectra"),
        ("--spectra .", "last"),
    ],
)
def test_spectra_that_cannot_be_written_are_refused_first(line, cause, capsys):
    assert run("bins", f"nowhere {line}") == 1 and cause in capsys.readouterr().err


@pytest.mark.chain
def test_the_manuals_sequence_goes_from_an_obsid_to_a_paper(monkeypatch):
    there = Path("archive/02/02250901")
    there.parent.mkdir(parents=True)
    source = sp.ChangingSource(sp.VariableSource(sp.Pulsation(0.5), pd=0.4), turn=5e-4)
    simulated = sp.simulate_observation(source, 2000, 20, background=1, rng=1)
    for path in sp.write_observation(simulated, there):
        path.with_suffix(".fits.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
        path.unlink()
    page = (Path(__file__).parents[2] / "docs/publishing.md").read_text("utf-8")
    lines = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].splitlines()
    with serving(Path("archive").resolve()) as server:
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("STINGRAY_POLARIMETRY_ARCHIVE", server.url)
        for command, *words in map(shlex.split, lines):
            assert run(command.removeprefix("HENpol"), words) == 0
    assert "The polarisation changes" in Path("look.html").read_text("utf-8")
    assert Path("time.pdf").read_bytes().startswith(b"%PDF")
    assert Path("time.tex").read_text().count(r"\pm") == 4 * 3
    assert len(list(Path().glob("time_bin*.pha"))) == 4 * 3 * 3 * 2
