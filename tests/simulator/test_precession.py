import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp

from ..cli.test_commands import run
from ..models import precessing

EMITTER = sp.Emitter(precessing.lopsided)
IDEAL = sp.Instrument(mu=1, dead_time=0, visible_fraction=1)
N_BINS = 16


@pytest.mark.parametrize("degrees", [50, 130])
def test_folded_events_follow_turning_vectors_in_either_sense(degrees):
    geometry = {"inclination": np.radians(degrees), "tilt": 0.3, "spin_pa": 0.5, "fraction": 0.8}
    source = sp.PrecessingSource(EMITTER, 2, **geometry, quality=1e12, noise_rms=0)
    events = sp.simulate_observation(source, 200, 2000, instrument=IDEAL, rng=degrees)

    # The cycle starts at a random phase, which the flux tells.
    phi = 2 * np.pi * (np.arange(16 * N_BINS) + 0.5) / (16 * N_BINS)
    flux, polarized = precessing.cycle(phi, **geometry)
    turned = np.exp(4j * np.pi * (events.time - events.gti[0, 0]))
    phase = np.angle(turned / turned.mean() * np.mean(flux * np.exp(1j * phi))) / (2 * np.pi) % 1
    bins = (phase * N_BINS).astype(int)

    def misfit(weights, model, variance):
        expected = 200 * 2000 * model.reshape(N_BINS, -1).mean(axis=1) / N_BINS
        return np.sum((np.bincount(bins, weights) - expected) ** 2 / (variance * np.bincount(bins)))

    def p_value(polarized):
        chi2 = misfit(None, flux, 1) + misfit(2 * np.cos(2 * events.phi), polarized.real, 2)
        chi2 += misfit(2 * np.sin(2 * events.phi), polarized.imag, 2)
        return stats.chi2.sf(chi2, 3 * N_BINS - 1)

    assert p_value(polarized) > 0.01
    assert p_value(polarized[::-1]) < 1e-100


def test_the_qpo_has_the_quality_and_noise_that_were_asked_for():
    geometry = {"inclination": 0.9, "tilt": 0.15, "spin_pa": 0, "fraction": 1}
    source = sp.PrecessingSource(EMITTER, 2, **geometry, quality=8, noise_rms=0.1)
    events = sp.simulate_observation(source, 3000, 300, instrument=IDEAL, rng=1)
    found = sp.FluxComponents(events, 1 / 64, 16)
    qpo = found.names.index("qpo")
    flux, _ = precessing.cycle(2 * np.pi * np.arange(64) / 64, **geometry)
    assert found.freq[qpo] == pytest.approx(2, rel=0.01)
    assert found.width[qpo] == pytest.approx(2 / 8, rel=0.15)
    assert found.rms[qpo] == pytest.approx(flux.std(), rel=0.03)
    assert np.linalg.norm(found.rms[found.freq == 0]) == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tilt": 5}, r"tilt \(rad\)"),
        ({"inclination": 45}, r"inclination \(rad\)"),
        ({"fraction": 50}, "fraction"),
        ({"quality": 0}, "quality"),
        ({"emitter": precessing.lopsided}, "Emitter"),
    ],
)
def test_bad_arguments_are_refused(change, cause):
    arguments = {"emitter": EMITTER, "frequency": 1, "inclination": 1, "tilt": 0.1} | change
    with pytest.raises(sp.InvalidArgumentError, match=cause):
        sp.PrecessingSource(**arguments)


def test_the_command_plans_for_a_tilt_as_the_closed_form_does(monkeypatch, capsys):
    """PA's rms is θ / (√2 sin i), and q's variance is 2 / μ². The reference is nearly noiseless."""
    monkeypatch.setattr("stingray_polarimetry.simulator.planning._PILOT_EVENTS", 1e6)
    line = "--source precession --freq 2 --rms 0.3 --pd 0.05 --tilt 5 --inclination 130 --rate 2000"
    line += " --quality 50 --noise-rms 0 --mu 0.5 --dead-time 0 --n-detectors 2 --pairs all"
    assert run("sim", line) == 0
    assert "rms 30.0% in the QPO" in capsys.readouterr().out
    swing = 2 * 0.05 * np.radians(5) / (np.sqrt(2) * np.sin(np.radians(130)))
    expected = 2000 * 0.5**2 * swing**2 / 2
    plan = sp.ExposurePlan.read("polsim.ecsv")
    assert plan.chi2_rate == pytest.approx(expected, rel=0.06)


def test_the_command_simulates_a_tables_emitter(capsys):
    rows = [(i, np.cos(np.radians(i)), 40, 0) for i in range(0, 90, 10)]
    np.savetxt("slab.txt", rows, header="inclination_deg flux pd_percent pa_deg")
    line = "--source precession --freq 1 --tilt 2 --inclination 60 --pa 30 --emitter slab.txt"
    assert run("sim", f"{line} --fraction 0.5 --mu 1 --exposure 1000 --outdir obs") == 0
    assert "at PA 30.0 deg; rms 2.1% in the QPO" in capsys.readouterr().out
    phi = sp.PolarimetricEventList.from_ixpe("obs").phi
    assert 2 * np.exp(2j * phi).mean() == pytest.approx(0.2 * np.exp(1j * np.pi / 3), abs=0.025)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--source qpo --tilt 5 -f 1 2", "--tilt needs --source precession"),
        ("--source precession --tilt 5", "needs --tilt and --inclination"),
        ("--source precession --tilt 5 --inclination 45 --pa-rms 3", "--pa-rms does not apply"),
        ("--source precession --tilt 5 --inclination 45 --ring 6 20", "--ring needs --emitter"),
        ("--source precession --tilt 5 --inclination 88", "edge-on"),
        ("--demo --mu 0.5", "--mu needs --source"),
    ],
)
def test_options_that_make_no_sense_are_refused(line, cause, capsys):
    assert run("sim", f"{line} --freq 1") != 0
    assert cause in capsys.readouterr().err
