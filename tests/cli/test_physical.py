"""The models of HENpolqpo and HENpollags, and the orthogonal modes of HENpolfold."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import stingray_polarimetry as sp

from .test_commands import run

INSTRUMENT = sp.Instrument(mu=0.9, dead_time=0)


def write_events(name, source, exposure, rate, seed=1):
    events = sp.simulate_observation(source, exposure, rate, instrument=INSTRUMENT, rng=seed)
    events.write(name)


def write_emitter(name, pd=0.4):
    angle = np.radians(np.arange(0, 91, 10))
    columns = {"flux": np.cos(angle) + 0.01, "pd": pd * np.sin(angle) ** 2, "pa": 0 * angle}
    Table({"inclination": angle, **columns}).write(name)


def assert_recovers(fit, name, truth):
    assert abs(fit.values[name] - truth) < 3 * fit.errors[name] < truth / 2


@pytest.mark.chain
def test_precession_of_a_tabulated_emitter_gives_its_tilt(capsys):
    write_emitter("emitter.ecsv")
    emitter = sp.Emitter.from_table("emitter.ecsv")
    source = sp.PrecessingSource(emitter, 1.3, inclination=np.radians(130), tilt=np.radians(10))
    write_events("events.fits", source, 2000, 100)
    model = "--model precession --emitter emitter.ecsv --sense -1 --fix inclination=50"
    assert run("qpo", f"events.fits -b 1/16 --no-track --n-noise 1 {model}") == 0
    fit = sp.PolarizationFit.read("polqpo_fit.ecsv")
    assert_recovers(fit, "tilt", np.radians(10))
    assert fit.settings["options"]["sense"] == -1
    out = capsys.readouterr().out
    assert "precession against constant" in out
    assert f"Verdict:     {fit.verdict}" in out and "precession is detected" in fit.verdict
    assert Path("polqpo_fit.png").exists()


def test_a_result_with_no_qpo_is_saved_before_the_error(capsys):
    write_events("events.fits", sp.VariableSource(sp.BroadbandNoise(0.5, rms=0.3)), 1000, 60)
    assert run("qpo", "events.fits -b 1/16 --n-noise 1 --model precession") == 1
    error = capsys.readouterr().err
    assert "polqpo.ecsv is saved, but cannot be fitted: this result has no QPO" in error
    assert sp.ComponentPolarization.read("polqpo.ecsv").m > 50
    assert not Path("polqpo_fit.ecsv").exists()


@pytest.mark.chain
def test_a_stack_is_fitted_jointly_without_being_measured_again(capsys):
    source = sp.TwoComponentSource(
        sp.BroadbandNoise(1.0, rms=0.35), delay=0.3, pd=0.2, delayed_pd=0.9, delayed_pa=1.2
    )
    for seed in (1, 2):
        write_events(f"{seed}.fits", source, 1500, 150, seed)
    line = "1.fits 2.fits --stack -b 1/16 -f 0.25 0.6 1 1.5 2 3"
    assert run("lags", line) == 0
    assert run("lags", f"{line} --model echo --fix fraction=0.3 pa=0") == 0
    out = capsys.readouterr().out
    assert out.count("already done") == 2
    assert "echo on 2 sets" in out and "Verdict:     an echo is detected" in out
    assert_recovers(sp.PolarizationFit.read("pollags_fit.ecsv"), "delay", 0.3)


def test_a_tail_is_chosen_by_its_switch(capsys):
    write_events("events.fits", sp.VariableSource(sp.BroadbandNoise(0.5, rms=0.3)), 1000, 60)
    assert run("lags", "events.fits -f 0.1 0.5 1 2 --model echo --tail --fix fraction=0.3") == 0
    assert sp.PolarizationFit.read("pollags_fit.ecsv").settings["options"] == {"shape": "tail"}
    assert "Verdict:     no echo is detected" in capsys.readouterr().out


@pytest.mark.chain
def test_orthogonal_modes_reach_the_fit():
    write_events("events.fits", sp.VariableSource(sp.Pulsation(1.0), pd=0.3, pa_rms=0.3), 500, 40)
    model = "--model rvm --orthogonal-modes --fix inclination=60 phase0=0"
    assert run("fold", f"events.fits --freq 1 {model}") == 0
    fit = sp.PolarizationFit.read("polfold_fit.ecsv")
    assert fit.settings["options"]["orthogonal_modes"]


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("qpo", "--emitter atmosphere", "--emitter needs --model"),
        ("qpo", "--fix tilt=3", "--fix needs --model"),
        ("qpo", "--model precession --ring 6 20", "--ring needs --emitter"),
        ("qpo", "--model precession --sense 1", "--sense needs --emitter"),
        ("qpo", "--model precession --emitter atmosphere --ring 20 6", "outer must"),
        ("qpo", "--model precession --emitter bad.ecsv", "PD"),
        ("qpo", "--model precession --emitter good.ecsv -o good.ecsv", "input"),
        ("qpo", "--model precession --fix fraction=1", "--fix takes one of inclination"),
        ("qpo", "--model precession --fix tilt=50", "tilt must be from 0 to 45 deg"),
        ("qpo", "--model precession -o taken.ecsv", "taken_fit.ecsv"),
        ("lags", "--tail", "--tail needs --model"),
        ("lags", "--model echo --incoherent", "--incoherent cannot go with --model"),
        ("lags", "--model echo --fix fraction=30", "fraction must be from 0 to 1"),
        ("lags", "--model echo --stack" + " more" * 50, "at most 50"),
        ("fold", "--orthogonal-modes", "needs --model rvm"),
        ("bins", "--model step --orthogonal-modes", "needs --model rvm"),
    ],
)
def test_bad_options_are_refused_before_any_events_are_read(command, options, message, capsys):
    write_emitter("good.ecsv")
    write_emitter("bad.ecsv", pd=2)
    Path("taken_fit.ecsv").mkdir()
    assert run(command, f"absent.fits {options}") == 1
    assert message in capsys.readouterr().err
