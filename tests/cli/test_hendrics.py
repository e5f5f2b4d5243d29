"""HENDRICS' own commands, through the functions that its console scripts call."""

from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pytest
from hendrics import io

import stingray_polarimetry as sp

from .. import forward
from ..conftest import needs
from .test_commands import run

pytestmark = pytest.mark.filterwarnings("ignore")


def hendrics(line):
    name, *arguments = line.split()
    (script,) = entry_points(group="console_scripts", name=name)
    script.load()(arguments)


@pytest.fixture(params=[".p", pytest.param(".nc", marks=needs("netCDF4"))])
def suffix(request, monkeypatch):
    """HENDRICS names its own outputs by whether netCDF4 is installed."""
    for module in ("io", "read_events", "fspec", "lcurve", "efsearch", "rebin"):
        monkeypatch.setattr(f"hendrics.{module}.HEN_FILE_EXTENSION", request.param, raising=False)
    source = sp.VariableSource(sp.Pulsation(1.0, 0.25), pd=0.5, pd_rms=0.2)
    instrument = sp.Instrument(mu=0.6, spurious=0.02)
    sp.write_observation(
        sp.simulate_observation(source, 640, 60, instrument=instrument, rng=1), "obs"
    )
    return request.param


@pytest.mark.chain
def test_our_events_open_in_hendrics_and_come_back(suffix):
    assert run("events", f"obs --radius 60 --weighted -o our_ev{suffix}") == 0
    events = sp.PolarimetricEventList.from_ixpe("obs", radius=60, weighted=True)
    forward.assert_same_events(sp.PolarimetricEventList.read(f"our_ev{suffix}"), events)
    hendrics(f"HENfspec our_ev{suffix} -b 0.0625 -f 16 -k PDS")
    power = io.load_pds(str(next(Path().glob(f"*pds{suffix}"))))
    assert power.freq[power.power.argmax()] == 1
    hendrics(f"HENlcurve our_ev{suffix} -b 1")
    curve = io.load_lcurve(str(next(Path().glob(f"*lc{suffix}"))))
    assert curve.counts.sum() == pytest.approx(len(events), rel=0.005)
    hendrics(f"HENzsearch our_ev{suffix} -f 0.99 -F 1.01 -N 1 --fast")
    search = io.load_folding(str(next(Path().glob(f"*Z2*{suffix}"))))
    assert search.freq.flat[search.stat.argmax()] == pytest.approx(1, abs=1 / 640)
    assert run("phi", f"our_ev{suffix} -f 0.9 1.1") == 0
    truth = sp.PhiSpectrum(events, (0.9, 1.1), 1 / 64, 16)
    np.testing.assert_allclose(sp.PhiSpectrum.read("polphi.ecsv").cross, truth.cross, rtol=1e-10)


def test_our_commands_take_hendrics_events(suffix, capsys):
    level2 = " ".join(map(str, sorted(Path().glob("obs/*/*.fits"))))
    hendrics(f"HENreadevents {level2}")
    theirs = " ".join(map(str, Path().rglob(f"*_ev{suffix}")))
    assert run("phi", f"{theirs} -f 0.9 1.1") == 1
    assert "--additional Q U" in capsys.readouterr().err
    hendrics(f"HENreadevents {level2} --additional Q U")
    assert run("lags", f"{theirs} -f 0.9 1.1") == 0
    truth = sp.PolarimetricLagSpectrum(
        sp.PolarimetricEventList.from_ixpe("obs"), (0.9, 1.1), 1 / 64, 16
    )
    found = sp.PolarimetricLagSpectrum.read("pollags.ecsv")
    assert found.q_amplitude == pytest.approx(truth.q_amplitude, rel=1e-8)


def test_our_cross_spectra_open_in_hendrics(suffix):
    assert run("phi", f"obs -b 0.0625 -o our_cpds{suffix}") == 0
    events = sp.PolarimetricEventList.from_ixpe("obs")
    truth = sp.PolarimetricAveragedCrossspectrum(events, 1 / 16, 16)
    back = sp.PolarimetricAveragedCrossspectrum.read(f"our_cpds{suffix}")
    np.testing.assert_allclose(back.band(4).power, truth.band(4).power, rtol=1e-12)
    hendrics(f"HENplot our_cpds{suffix} --noplot --figname theirs.png")
    assert Path("theirs.png").exists()
    hendrics(f"HENlags our_cpds{suffix}")
    lags = np.loadtxt(next(Path().glob("*lags.qdp")), comments=("READ", "!"))
    np.testing.assert_allclose(lags[:, 1], truth.time_lag()[0], rtol=1e-5)
    hendrics(f"HENrebin our_cpds{suffix} -r 2")
    binned = io.load_pds(str(next(Path().glob(f"*rebin*{suffix}"))))
    np.testing.assert_allclose(binned.power, truth.rebin(f=2).power, rtol=1e-6)
