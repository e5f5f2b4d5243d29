"""Soft photons from the simulator, through files, to the commands' reader."""

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.cli import look, sim
from stingray_polarimetry.cli.shared import inputs
from stingray_polarimetry.cli.shared.options import Parser

SOURCE = sp.QPOSource(1.3, pd=0.3, pa_rms={"qpo": 0.1})


@pytest.fixture(scope="module")
def events():
    return sp.simulate_observation(SOURCE, 200, 300, soft_ratio=0.8, background=1, rng=1)


@pytest.fixture(scope="module")
def folder(events, tmp_path_factory):
    folder = tmp_path_factory.mktemp("soft") / "observation"
    sp.write_observation(events, folder)
    return folder


def options_of(*words):
    parser = Parser("HENpoltest", "", "")
    parser.add_events()
    options = parser.parse_args([str(word) for word in words])
    options.silent = True
    return options


def test_both_bands_share_one_dead_time(events):
    hard = events.select(energy=(2, 8))
    soft = events.select(energy=(1, 2))
    assert len(hard) + len(soft) == len(events)
    assert len(soft) / (len(hard) - 200) == pytest.approx(0.8, rel=0.02)
    dead_time = sp.Instrument().dead_time
    assert np.diff(events.select(detectors=1).time).min() > 0.999 * dead_time
    assert events.live_fraction == pytest.approx(1 / (1 + 560 / 3 * dead_time), abs=0.02)


def test_a_ratio_that_cannot_be_simulated_is_refused():
    for options in ({"soft_ratio": -1}, {"soft_ratio": 1, "energy_range": (1, 8)}):
        with pytest.raises(sp.PolarimetryError, match="soft_ratio"):
            sp.simulate_observation(SOURCE, 10, 10, **options)


def test_files_give_the_soft_photons_back(events, folder):
    with pytest.warns(sp.PolarimetryWarning, match="as the reference of a QPO"):
        soft = sp.PolarimetricEventList.from_ixpe(folder, energy_range=(1, 2))
    np.testing.assert_array_equal(soft.time, events.select(energy=(1, 2)).time)


@pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")
def test_one_pass_gives_both_bands_with_the_same_cuts(folder, capsys):
    words = [folder, "--radius", 30, "--detectors", 1, 3, "--barycenter", "--tmax", 2e8 + 1e3]
    hard, soft = inputs.load_with_soft(options_of(*words, "--background", 150, 300))
    said = capsys.readouterr().out
    plain = inputs.load_events(options_of(*words, "--background", 150, 300))
    assert hard == plain and hard.provenance == plain.provenance
    assert said == capsys.readouterr().out
    whole = inputs.load_events(options_of(folder, *words[3:], "-e", 1, 2))
    assert np.isin(soft.time, whole.time).all() and np.array_equal(soft.gti, hard.gti)
    # The King profile holds this share of its counts within 30 arcsec.
    assert len(soft) / len(whole) == pytest.approx(900 / (900 + 144) / 0.995, abs=0.01)
    assert inputs.load_with_soft(options_of(folder, "-e", 1.5, 8))[1].energy.max() < 1.5
    assert inputs.load_with_soft(options_of(folder, "-e", 1, 8))[1] is None


def test_a_saved_list_gives_the_soft_photons_that_it_holds(events, tmp_path):
    events.write(tmp_path / "all.fits")
    events.select(energy=(2, 8)).write(tmp_path / "hard.fits")
    _, soft = inputs.load_with_soft(options_of(tmp_path / "all.fits", "-e", 3, 8))
    np.testing.assert_array_equal(soft.time, events.time[events.energy < 2])
    assert inputs.load_with_soft(options_of(tmp_path / "all.fits"))[1] is None
    assert inputs.load_with_soft(options_of(tmp_path / "hard.fits", "-e", 2, 8))[1] is None


@pytest.mark.long
def test_a_plan_gains_as_the_closed_form_says():
    """For a Lorentzian of height P over the noise N, χ² goes as P / (N + P) summed in frequency."""
    source = sp.VariableSource(sp.QPO(1.3, rms=0.12), pd=0.3, pa_rms=0.1)
    plain, soft = (
        sp.ExposurePlan(source, 10, "qpo", 1 / 16, 16, pairs="all", soft_ratio=ratio, rng=1)
        for ratio in (0, 0.8)
    )
    height = 2 * 0.12**2 / (np.pi * 0.13) / (2 / 10)
    gain = (1 - (1 + 1.8 * height) ** -0.5) / (1 - (1 + height) ** -0.5)
    assert soft.chi2_rate / plain.chi2_rate == pytest.approx(gain, rel=0.07)


@pytest.mark.long
@pytest.mark.parametrize("ratio", [0, 0.8])
def test_the_first_look_uses_soft_photons_for_a_qpo(ratio, tmp_path):
    folder = str(tmp_path / "qpo")
    source = "--source qpo --freq 1.3 --rms 0.15 --pd 0.3 --pa-rms 5 --exposure 3000 --seed 1"
    assert sim.main([*source.split(), "--soft-ratio", str(ratio), "--outdir", folder]) == 0
    assert look.main([folder, "-o", str(tmp_path / "look.html")]) == 0
    page = (tmp_path / "look.html").read_text()
    assert "HENpolqpo" in page
    assert ("soft photons" in page) == ("--soft-reference" in page) == bool(ratio)
