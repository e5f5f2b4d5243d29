import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from hendrics.io import save_events

import stingray_polarimetry as sp

from .. import forward, products
from ..conftest import needs_flight_data
from ..qpo_model import RMS, Scene

COMMANDS = ["get", "look", "phi", "lags", "bins", "qpo", "fold", "sim", "events", "level15"]


def run(command, line):
    main = importlib.import_module(f"stingray_polarimetry.cli.{command}").main
    try:
        return main(line.split() if isinstance(line, str) else line)
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_loads_no_heavy_library(command):
    script = Path(sys.executable).with_name(f"HENpol{command}")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", script, "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0 and f"examples:\n  HENpol{command} " in done.stdout
    assert "argparse" in done.stderr and "numpy" not in done.stderr


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        ("phi", sp.PhiSpectrum),
        ("lags", sp.PolarimetricLagSpectrum),
        ("bins", sp.BinnedPolarization),
        ("qpo", sp.ComponentPolarization),
        ("fold", sp.PulseProfile),
        ("sim", sp.ReinjectionStudy),
    ],
)
def test_demos_print_the_truth_and_write_a_table_and_a_plot(command, kind, capsys):
    assert run(command, "--demo") == 0
    out = capsys.readouterr().out
    assert "Truth" in out or "True PD" in out
    assert f"Wrote pol{command}_demo.ecsv and pol{command}_demo.png" in out
    assert Path(f"pol{command}_demo.png").read_bytes().startswith(b"\x89PNG")
    assert kind.read(f"pol{command}_demo.ecsv").provenance["simulation"]
    assert command not in ("phi", "lags", "qpo") or "the polarisation varies with the flux" in out


@needs_flight_data
def test_cen_x3_from_folder_to_verdict(capsys):
    options = "--radius 60 -f 0.205 0.212 -b 0.0625 --segment-size 256 -o cen.ecsv"
    assert run("phi", [str(forward.DATA / "01006501"), *options.split()]) == 0
    out = capsys.readouterr().out
    for expected in ("67,568 s", "230 segments", "Null test", "F-test", "Stokes", "no variation"):
        assert expected in out
    assert np.mean(Table.read("cen.ecsv")["rms"]) == pytest.approx(0.31, abs=0.03)


@needs_flight_data
def test_cen_x3_folds_after_both_corrections():
    options = "--radius 60 --barycenter --binary-orbit 2.08695 39.653 59610.2408 --freq 0.20848"
    assert run("fold", [str(forward.DATA / "01006501"), *options.split(), "--refine"]) == 0
    profile = sp.PulseProfile.read("polfold.ecsv")
    assert profile.ephemeris.f0 == pytest.approx(0.2084837, abs=1e-7)
    assert np.ptp(profile.rate) > 15 * profile.rate_err.mean()


def test_options_reach_the_library():
    products.observation("obs")
    Path("a.reg").write_text("circle(310,295,12)")
    shared = "obs --region a.reg -e 3 7 --weighted --modfactor 0.3 --detectors 1 3 -b -4"
    options = {"region": "a.reg", "energy_range": (3, 7), "weighted": True, "modfactor": 0.3}
    events = sp.PolarimetricEventList.from_ixpe("obs/*/*det[13]*", **options)
    assert run("phi", f"{shared} -f 0.9 1.1 --n-phi 8 --reference 1 --shuffles 3 -o a.fits") == 0
    truth = sp.PhiSpectrum(events, (0.9, 1.1), 1 / 16, 16, n_phi=8, reference=1)
    np.testing.assert_array_equal(sp.PhiSpectrum.read("a.fits").cross, truth.cross)
    assert run("lags", f"{shared} -f 0.25 4 --log-bands 4 --pairs all --energy-edges 3 5 7") == 0
    with pytest.warns(sp.PolarimetryWarning):
        truth = sp.PolarimetricLagSpectrum(
            events, [0.25, 0.5, 1, 2, 4], 1 / 16, 16, pairs="all", energy_edges=[3, 5, 7]
        )
    np.testing.assert_array_equal(sp.PolarimetricLagSpectrum.read("pollags.ecsv").chi2, truth.chi2)


def test_a_simulated_observation_goes_through_the_other_commands(capsys):
    source = "--source pulsar --freq 1 --pd 0.5 --pa-rms 15 --pa-lag 60 --exposure 2000 --rate 90"
    assert run("sim", f"{source} --outdir obs") == 0
    assert run("lags", "obs -f 0.95 1.05") == 0
    lags = sp.PolarimetricLagSpectrum.read("pollags.ecsv")
    assert lags.pa_lag[0] == pytest.approx(np.radians(60), abs=3 * lags.pa_lag_err[0])
    Path("a.par").write_text("F0 1\nPEPOCH 60068.8")
    assert run("sim", "obs --par a.par -f 0.95 1.05 --realizations 5") == 0
    assert "only the two scenarios" in capsys.readouterr().err
    assert len(sp.ReinjectionStudy.read("polsim.ecsv")) == 2


@pytest.mark.parametrize(
    ("command", "line", "cause"),
    [
        ("phi", "", "or try --demo"),
        ("phi", "missing -f 1 2", "missing does not exist"),
        ("phi", "obs -f 2 1", "rise from low to high"),
        ("phi", "obs -f 0.9 1.1 --segment-size 300", "longest GTI"),
        ("phi", "obs -f 0.9 1.1 -b 1e-9", "limit"),
        ("phi", "obs -f 0.9 1.1 -b fast", "not a number"),
        ("phi", "obs -f 0.9 1.1 -o nowhere/a.ecsv", "does not exist"),
        ("phi", "obs -f 0.9 1.1 -o a.txt", "must end in"),
        ("phi", f"obs -f 0.9 1.1 -o {products.level2_name('obs', 1)}", "one of the inputs"),
        ("phi", "obs -f 0.9 1.1 --detectors 1", "only one detector"),
        ("lags", "obs -f 0.9 1.1 --confidence 99", "between 0 and 1"),
        ("lags", "obs -e 9 10", "energy range"),
        ("bins", "obs --by orbit", "needs --binary-orbit"),
        ("bins", "obs --by pulse", "--par or --freq"),
        ("bins", "obs --bins many", "a count, edges or"),
        ("bins", "obs --bins 0 10 20", "no event lies between"),
        ("bins", "obs --background 150 300", "needs a source region"),
        ("bins", "obs --tmax 100", "no good time is left"),
        ("lags", f"obs --gti {products.level2_name('obs', 1)}x", "does not exist"),
        ("bins", "obs --by pulse", "--par or --freq"),
        ("fold", "obs --par missing.par", "does not exist"),
        ("events", "obs --binary-orbit 2 40", "PERIOD ASINI T90"),
        ("sim", "--source qpo --outdir new", "needs --freq"),
        ("sim", "--source qpo --freq 1 --outdir obs", "already holds"),
        ("level15", "obs", "no Level 1 file"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(command, line, cause, capsys):
    products.observation("obs")
    before = {path: path.stat().st_size for path in Path().rglob("*.*")}
    assert run(command, f"{line} --loglevel error --silent") in (1, 2)
    (message,) = capsys.readouterr().err.splitlines()
    assert message.startswith(f"HENpol{command}: error: ") and cause in message
    assert {path: path.stat().st_size for path in Path().rglob("*.*")} == before


def test_an_exposure_plan(capsys):
    assert run("sim", "--source pulsar --freq 1 --pd-rms 0.05 --rate 1 -f 0.9 1.1 --sigma 5") == 0
    plan = sp.ExposurePlan.read("polsim.ecsv")
    assert f"{plan.exposure(5) / 1000:,.1f} ks" in capsys.readouterr().out
    assert plan.settings["rate"] == 1 and plan.exposure(5) > plan.exposure(3)


@pytest.mark.parametrize("kind", ["fits", "nc"])
def test_cuts_in_time_and_the_background_reach_the_library(kind):
    from hendrics.io import save_data

    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.5)
    sp.write_observation(sp.simulate_observation(source, 500, 50, background=5, rng=1), "obs")
    events = sp.PolarimetricEventList.from_ixpe("obs", radius=60, background=(150, 300))
    gti, earlier = 2e8 + np.array([[0.0, 100], [200, 450]]), events.mjdref - 2
    if kind == "fits":
        start, stop = gti.T + 2 * 86400 - 7
        table = products.table("STDGTI", START=("D", start), STOP=("D", stop))
        products.save("a.fits", table, MJDREF=earlier, TIMEZERO=7.0)
    else:
        save_data({"gti": gti, "mjdref": events.mjdref, "__sr__class__type__": "gti"}, "a.nc")
    cuts = f"--radius 60 --background 150 300 --gti a.{kind} --tmin 200000050 --tmax 200000400"
    assert run("bins", f"obs {cuts} --by hardness -n 3 -b 2 --hardness 2 3 3 8") == 0
    events = events.select(time=(2e8 + 50, 2e8 + 400), gti=gti)
    truth = sp.BinnedPolarization(events, "hardness", 3, dt=2, hardness=((2, 3), (3, 8)))
    np.testing.assert_allclose(sp.BinnedPolarization.read("polbins.ecsv").q, truth.q, atol=1e-3)
    assert run("events", f"obs {cuts} -o saved.fits") == 0
    saved = sp.PolarimetricEventList.read("saved.fits")
    np.testing.assert_allclose(saved.gti, events.gti, rtol=0, atol=1e-5)
    assert saved.background_fraction == events.background_fraction


def test_the_qpo_command_takes_another_telescopes_file(capsys):
    scene = Scene(1, 2048, swings={"qpo": (0, 0.08j)}, rms=RMS | {"harmonic": 0.09})
    scene.observe().write("ours.fits")
    save_events(scene.telescope(500), "nicer_ev.p")
    assert run("qpo", "ours.fits -b 1/16 --reference nicer_ev.p -o a.fits") == 0
    assert "the polarisation varies with the flux" in capsys.readouterr().out
    found = sp.ComponentPolarization.read("a.fits")
    assert found.pa_lag[0] == pytest.approx(np.pi / 2, abs=3 * found.pa_lag_err[0])
    assert found.components.settings["reference"] == [{"name": "nicer", "segments": 128}]
