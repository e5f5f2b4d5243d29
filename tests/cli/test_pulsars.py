"""HENpolfold and HENpollook on pulsars, from a bare folder."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import stingray_polarimetry as sp

from .. import products
from ..conftest import needs
from ..pulsar_model import START, Pulsar, in_orbits, rotating_vector, spin_noise
from .test_commands import run
from .test_look import Page

SPAN = 30_000
GEOMETRY = rotating_vector(0.5, inclination=70, obliquity=35, spin_pa=20)


def folder_of(name, pulsar, n_events=60_000, seed=1, timeref="SOLARSYSTEM", span=SPAN, tag=None):
    """``tag`` gives a column of phases, from times since the start and the detector."""
    gti = in_orbits(span)
    events = pulsar.observe(seed, n_events, gti)
    rng = np.random.default_rng(seed)
    for detector in (1, 2, 3):
        own = events.detector_id == detector
        time = events.time[own] - START
        rows = {"TIME": time + products.START, "PI": rng.integers(50, 200, time.size)}
        rows |= {"X": rng.normal(300, 6, time.size), "Y": rng.normal(300, 6, time.size)}
        rows |= {"Q": events.q[own], "U": events.u[own]}
        if tag:
            rows["PULSE_PHASE"] = tag(time, detector) % 1
        products.level2(products.level2_name(name, detector), detector, rows, gti, TIMEREF=timeref)
    return name


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    """A 283 s pulsar whose PA swings."""
    pulsar = Pulsar(1 / 283, stokes=GEOMETRY)
    return folder_of(str(tmp_path_factory.mktemp("slow")), pulsar, timeref="LOCAL")


def assert_true_obliquity(path):
    fit = sp.PolarizationFit.read(path)
    assert abs(fit.values["obliquity"] - np.radians(35)) < 3 * fit.errors["obliquity"] < 0.2
    return fit


def test_the_first_look_finds_a_slow_pulse_and_its_swing(slow):
    assert run("look", [slow, "--modfactor", "0.4"]) == 0
    page = Page("pollook.html")
    assert "The polarisation changes" in page.text and "pulse's phase? Yes" in page.text
    assert re.search("each cycle of the 28[23] s pulse", page.text)
    obliquity, error = map(float, re.search(r"obliquity (\S+) ± (\S+)", page.text).groups())
    assert abs(obliquity - 35) < 3 * error and "Times: local" in page.text


def test_a_fold_with_no_spin_searches_tracks_and_fits_the_bins_asked_for(capsys):
    pulsar = Pulsar(0.21, wander=spin_noise(3, 0.6, SPAN), stokes=GEOMETRY)
    line = "--search-range 0.01 1 --modfactor 0.4 -n 10 --model rvm --phase-zero minimum"
    assert run("fold", f"{folder_of('obs', pulsar)} {line}") == 0
    assert abs(sp.PulseSearch.read("polfold_search.ecsv").frequency - 0.21) < 3e-4
    assert sp.PulseTrack.read("polfold_track.ecsv").followed
    assert sp.PulseProfile.read("polfold.ecsv").rate.argmin() in (0, 9)
    assert assert_true_obliquity("polfold_fit.ecsv").dof == 10 - 4
    said = capsys.readouterr()
    period, mjd = re.search(r"Period: +(\S+) s.*MJD (\S+)", said.out).groups()
    assert float(period) == pytest.approx(1 / 0.21, rel=1e-3) and 60184 < float(mjd) < 60185
    assert "drifts" not in said.err


def test_a_drift_is_named_unless_it_is_tracked(capsys):
    folder_of("obs", Pulsar(0.21, wander=spin_noise(3, 0.3, SPAN)), n_events=20_000)
    assert run("fold", f"obs --period {1 / 0.21}") == 0
    assert "the pulse drifts" in capsys.readouterr().err
    assert run("fold", f"obs --period {1 / 0.21} --track") == 0
    assert "drifts" not in capsys.readouterr().err


def test_with_no_pulse_the_search_is_saved_and_nothing_is_folded(capsys):
    products.observation("obs")
    assert run("fold", "obs --search-range 5 20") == 1
    assert "no pulse to fold" in capsys.readouterr().err and not Path("polfold.ecsv").exists()
    assert sp.PulseSearch.read("polfold_search.ecsv").ephemeris is None


@pytest.mark.chain
def test_two_epochs_in_two_bands_share_one_geometry_and_a_prior():
    for name, seed in (("one", 1), ("two", 2)):
        late = Pulsar(0.2, wander=lambda t, seed=seed: 0 * t + 0.3 * seed, stokes=GEOMETRY)
        folder_of(name, late, 30_000, seed, span=3000)
    line = "one two --joint --freq 0.2 -n 8 --energy-edges 2 5 8 --modfactor 0.4 --model rvm"
    assert run("fold", f"{line} --prior inclination=70,1") == 0
    fit = assert_true_obliquity("polfold_fit.ecsv")
    assert np.degrees(fit.errors["inclination"]) == pytest.approx(1, abs=0.1)
    assert abs((fit.values["phase0_2"] - fit.values["phase0_1"]) % 1 - 0.7) < 0.04
    assert sp.PulseProfile.read("polfold_2.ecsv").q.shape == (8, 2)
    assert len(Table.read("polfold.ecsv")) == 2 * 8 * 2


@pytest.mark.parametrize("zero_by_detector", [0, 0.2])
def test_phases_in_a_column_are_folded(zero_by_detector, capsys):
    pulsar = Pulsar(30.0, orbit=(7000, 0.5, 0))

    def tag(time, detector):
        return pulsar.cycles(time) + zero_by_detector * (detector - 1)

    folder_of("obs", pulsar, 9000, timeref="LOCAL", span=3000, tag=tag)
    assert run("fold", "obs --phase-column pulse_phase -n 4") == 0
    phase = pulsar.cycles(sp.PolarimetricEventList.from_ixpe("obs").time - products.START) % 1
    fold = sp.PulseProfile.read("polfold.ecsv")
    counted = np.histogram(phase, np.arange(5) / 4)[0]
    np.testing.assert_allclose(fold.rate * fold.exposure, counted, atol=2)
    said = capsys.readouterr().err
    assert ("own zero" in said) == bool(zero_by_detector) and "not barycentred" not in said


@needs("barycenter")
def test_a_fast_pulse_needs_the_orbit_file(capsys):
    products.observation("obs")
    Path("fast.par").write_text("RAJ 11:20:00\nDECJ -60:00:00\nF0 401\nPEPOCH 60184\n")
    assert run("fold", "obs --par fast.par") == 1
    assert "off by up to 9.2 cycles" in capsys.readouterr().err
    assert run("fold", "obs --freq 3 --barycenter") == 0
    assert "off by up to 0.069 cycles" in capsys.readouterr().err
    products.orbit_file("obs")
    assert run("fold", "obs --par fast.par") == 0
    said = capsys.readouterr()
    assert "barycentred from ixpe01000001_all_orb" in said.out and "shows no pulse" in said.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--freq 1 --period 1", "either --par or --freq"),
        ("--period 0", "--period must be"),
        ("--window 0.1", "needs --freq"),
        ("--freq 1 --search-range 1 2", "try --window"),
        ("--joint", "--joint needs --model"),
        ("--model rvm --prior inclination=55", "NAME=MEAN,SIGMA"),
        ("--model rvm --prior tilt=5,1", "takes one of"),
        ("--prior inclination=55,1", "needs --model"),
        ("--freq 1 -f 1 2 --off-pulse 0 0.1", "-f needs"),
    ],
)
def test_bad_options_are_refused_before_any_file_is_read(line, cause, capsys):
    assert run("fold", f"nowhere {line}") == 1
    assert cause in capsys.readouterr().err and not list(Path().iterdir())
