"""Campaigns whose QPOs differ, each fitted on its own."""

import warnings

import numpy as np
import pytest

import stingray_polarimetry as sp

from .. import forward, products
from ..cli.test_commands import run
from ..qpo_model import ANALYSIS, Scene

SWING = {"qpo": (0, 0.06j)}  # a PA rms of 0.1 rad, at a PD of 30%


def test_components_are_matched_by_name_and_the_strongest_noise_is_taken():
    results = []
    for seed, options in enumerate([{"harmonic": False, "n_noise": 1}, {"n_noise": 2}]):
        rms = {"qpo": 0.15, "harmonic": 0.1 * seed, "noise": 0.18}
        fast = forward.noise(forward.lorentzian(0, 6), 1024, 1 / 64, np.random.default_rng(5))()
        flicker = (lambda t, fast=fast: np.maximum(1 + 0.12 * fast(t), 0)) if seed else None
        events = Scene(seed, 1024, swings=SWING, rms=rms, brightness=flicker).observe(rate=120)
        with warnings.catch_warnings(action="ignore"):
            flux = sp.FluxComponents(events, *ANALYSIS, **options)
            results.append(sp.ComponentPolarization(events, flux))
    with warnings.catch_warnings(action="ignore"):
        found = sp.stack(results)
    assert found.names == ("qpo", "harmonic", "noise") and found.n_stacked.tolist() == [2, 1, 2]
    assert "inputs_left_out" not in [caveat.code for caveat in found.caveats]
    assert found.pa_rms[1] == pytest.approx(results[1].pa_rms[1])
    assert abs(found.pa_rms[0] - 0.1) < 3 * found.pa_rms_err[0] < 3 * results[0].pa_rms_err[0]
    assert found.flux_rms[2] == pytest.approx(0.18, abs=0.03)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """QPOs at 1.3 and 2.86 Hz: the second is the same model, played faster."""
    folders = []
    for seed, speed in enumerate([1, 2.2]):
        events = Scene(seed, 1024, swings=SWING, rms={"qpo": 0.2, "noise": 0.1}).observe(mu=0.4)
        folders.append(tmp_path_factory.mktemp(f"obs{seed}"))
        gti = [(1e5 * seed, 1e5 * seed + 1024 / speed)]
        for detector in (1, 2, 3):
            own = events.filter_detector_id(detector)
            time = (own.time - 2e8) / speed + products.START + gti[0][0]
            rows = {"TIME": time, "PI": np.full(time.size, 80), "Q": own.q, "U": own.u}
            rows |= {"X": np.full(time.size, 300), "Y": np.full(time.size, 300)}
            name = products.level2_name(folders[-1], detector)
            products.level2(name, detector, rows, gti, DEADC=1.0)
    return f"{folders[0]} {folders[1]} --modfactor 0.4 -b 1/16 --segment-size 8"


@pytest.mark.chain
def test_a_campaign_is_stacked_drawn_and_fitted(campaign, capsys):
    assert run("qpo", f"{campaign} --stack --model precession --fix inclination=90") == 0
    found = sp.StackedAmplitudes.read("polqpo.ecsv")
    assert found.n_stacked[0] == 2 and abs(found.pa_rms[0] - 0.1) < 3 * found.pa_rms_err[0]
    fit = sp.PolarizationFit.read("polqpo_fit.ecsv")
    assert abs(fit.values["tilt"] - 0.1 * np.sqrt(2)) < 3 * fit.errors["tilt"] < 0.08
    assert "different QPOs" not in capsys.readouterr().err
    assert run("qpo", f"{campaign} --stack") == 0
    assert capsys.readouterr().out.count("already done") == 2


def test_merging_them_gives_a_warning_that_names_the_cure(campaign, capsys):
    assert run("qpo", campaign) == 0
    said = capsys.readouterr().err
    assert "different QPOs (1.3" in said and " 2.8" in said and "--stack" in said


@pytest.mark.parametrize("line", ["--stack", "a --scheduler b", "a --stack --shuffles 9"])
def test_bad_options_are_refused(line, capsys):
    assert run("qpo", line) == 1 and "--stack" in capsys.readouterr().err
