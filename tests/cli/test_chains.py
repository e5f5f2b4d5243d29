"""Events and spectra that go through Stingray and HENDRICS on their way to us, or back."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hendrics import io
from stingray import AveragedPowerspectrum, EventList

import stingray_polarimetry as sp
from stingray_polarimetry import PolarimetricEventList

from .. import forward, products
from ..conftest import needs
from .test_commands import run
from .test_hendrics import hendrics

pytestmark = pytest.mark.filterwarnings(
    "ignore", "error::stingray_polarimetry.exceptions.PolarimetryWarning"
)
CEN_X3 = """PSR CENX3
RAJ 11:21:15.1
DECJ -60:37:25.6
F0 0.2084837
PEPOCH 59610
BINARY ELL1
PB 2.08695
A1 39.653
TASC 59609.7190625
EPS1 0
EPS2 0
"""
SUFFIX = io.HEN_FILE_EXTENSION


@pytest.fixture
def barycentred(cen_x3):
    Path("a.par").write_text(CEN_X3)
    with pytest.warns(sp.PolarimetryWarning):
        return cen_x3.barycenter()


def z_squared(capsys):
    return float(capsys.readouterr().out.split("Z² = ")[1].split()[0])


def in_parts(events, count):
    edges = [*(part[0, 0] for part in np.array_split(events.gti, count)), None]
    for index in range(count):
        events.select(time=edges[index : index + 2]).write(f"part{index}_ev{SUFFIX}")
    return " ".join(f"part{index}_ev{SUFFIX}" for index in range(count))


@pytest.mark.chain
@needs("pint")
@pytest.mark.parametrize("n_parts", [1, 2, 3])
def test_joined_and_deorbited_by_hendrics_the_orbit_is_removed_once(
    barycentred, n_parts, capsys, monkeypatch
):
    import hendrics.base as base

    prepare = base._load_and_prepare_TOAs  # its default ephemeris would need the network
    monkeypatch.setattr(
        base, "_load_and_prepare_TOAs", lambda mjds, ephem: prepare(mjds, ephem="builtin")
    )
    parts = in_parts(barycentred, n_parts)
    if n_parts > 1:
        hendrics(f"HENjoinevents {parts} -o part0_ev{SUFFIX}")
    hendrics(f"HENdeorbit part0_ev{SUFFIX} -p a.par")
    next(Path().glob("*deorb*")).rename(f"renamed{SUFFIX}")
    capsys.readouterr()
    assert run("fold", f"renamed{SUFFIX} --par a.par") == 0
    assert z_squared(capsys) == pytest.approx(499, abs=5)
    found = PolarimetricEventList.read(f"renamed{SUFFIX}")
    assert found.polarization().q == pytest.approx(barycentred.polarization().q, abs=1e-5)
    assert run("fold", f"renamed{SUFFIX} --freq 0.2084837 -p a.par") == 1
    assert "already been removed" in capsys.readouterr().err


def test_hendrics_own_files_are_known_to_be_deorbited_by_name_or_by_their_pulse(capsys):
    source = sp.VariableSource(sp.Pulsation(1.0, 0.3))
    events = sp.simulate_observation(source, 600, 20, rng=1)
    events.timeref = "solarsystem"
    first = sp.write_observation(events, "obs")[0]
    hendrics(f"HENreadevents {first} --additional Q U -o a")
    Path("a.par").write_text("F0 1\nPEPOCH 60068.8\nPB 0.1\nA1 5\nTASC 60068.81\n")
    read = next(Path().rglob(f"*_ev{SUFFIX}")).rename(f"a_deorb{SUFFIX}")
    assert run("fold", f"{read} --par a.par") == 0 and z_squared(capsys) > 200
    assert run("fold", f"{read.rename(f'b{SUFFIX}')} --par a.par") == 1
    assert "removed it already" in capsys.readouterr().err


def test_times_that_other_code_corrected_are_not_corrected_again_in_silence(toy):
    events = toy.shift(5)
    events.timeref = "solarsystem"
    orbit = sp.BinaryOrbit(0.1, 5, 60000)
    events.deorbit(orbit)
    events.time = events.time - orbit.delay(events.time)
    with pytest.warns(sp.PolarimetryWarning, match="other code has corrected"):
        events.deorbit(orbit)


@pytest.mark.parametrize("tool", ["stingray", "hendrics"])
def test_our_lists_from_two_reads_can_be_joined_by_others(tool):
    paths = products.observation("obs")
    whole, one, other = (
        PolarimetricEventList.from_ixpe(p, weighted=True) for p in (paths, paths[:1], paths[1:])
    )
    if tool == "stingray":
        joined = EventList.join(one, other)
    else:
        one.write(f"a{SUFFIX}"), other.write(f"b{SUFFIX}")
        hendrics(f"HENjoinevents a{SUFFIX} b{SUFFIX} -o c{SUFFIX}")
        joined = PolarimetricEventList.read(f"c{SUFFIX}")
    with pytest.warns(sp.PolarimetryWarning, match="deep"):
        found, truth = (
            sp.PolarimetricLagSpectrum(e, (0.9, 1.1), 1 / 16, 10) for e in (joined, whole)
        )
    assert found.q_amplitude == pytest.approx(truth.q_amplitude, rel=1e-9)
    assert joined.live_fraction == pytest.approx(0.9) and "det3" in joined.summary()


def test_gtis_that_stingrays_join_spoilt_are_refused(cen_x3):
    moment = cen_x3.gti[50].mean()
    joined = EventList.join(cen_x3.select(time=(None, moment)), cen_x3.select(time=(moment, None)))
    with pytest.raises(sp.InvalidArgumentError, match="Stingray's join"):
        joined.polarization()


def test_lists_on_different_clocks_that_stingray_joined_are_refused(toy):
    early, late = toy.select(time=(None, 2.1e8 + 90)), toy.select(time=(2.1e8 + 100, None))
    early.timeref, late.timeref = "local", "solarsystem"
    with pytest.raises(sp.InvalidArgumentError, match="barycentred times with local"):
        EventList.join(early, late).polarization()


def test_an_ixpe_list_with_no_mu_gets_it_from_its_energies():
    paths = products.observation("obs")[:2]
    truth = PolarimetricEventList.from_ixpe(paths, modfactor="builtin")
    one, other = (EventList.read(str(p), fmt="hea", additional_columns=["Q", "U"]) for p in paths)
    by_hand = PolarimetricEventList(truth.time, q=truth.q, u=truth.u, pi=truth.pi, mission="IXPE")
    stripped = truth.apply_mask(slice(None), filtered_attrs=["phi", "q", "u", "energy"])
    for events in (PolarimetricEventList.from_events(one.join(other)), by_hand, stripped):
        assert events.polarization().pd == pytest.approx(truth.polarization().pd, rel=1e-9)
    with pytest.raises(sp.InvalidArgumentError, match="give mu"):
        PolarimetricEventList(truth.time, phi=truth.phi, mission="ixpe")


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
@pytest.mark.parametrize("mission", ["ixpe", None])
def test_stingray_and_hendrics_read_our_event_files_with_their_gtis(suffix, mission):
    events = forward.observe(1, gti=[(0, 5), (9, 20)], start=2.1e8, mu=0.4, rate=20)
    events.mission, events.timeref = mission, "solarsystem"
    events.write(f"a.{suffix}")
    for found in (EventList.read(f"a.{suffix}"), io.load_events(f"a.{suffix}")):
        np.testing.assert_allclose(np.asarray(found.gti, float), events.gti, rtol=0, atol=1e-6)
        np.testing.assert_array_equal(np.asarray(found.time, float), events.time)
        assert (float(found.mjdref), found.timeref.lower()) == (events.mjdref, "solarsystem")
    if suffix == "ecsv":
        assert PolarimetricEventList.from_events(found) == events


def test_an_ecsv_that_stingray_wrote_is_accepted(toy):
    some = toy[:500]
    EventList.write(some, "ours.ecsv", fmt="ascii.ecsv")
    EventList(some.time, phi=some.phi, mu=some.mu, gti=some.gti).write(
        "theirs.ecsv", fmt="ascii.ecsv"
    )
    for name in ("ours.ecsv", "theirs.ecsv"):
        assert PolarimetricEventList.read(name).polarization().q == pytest.approx(
            some.polarization().q
        )
    with pytest.warns(sp.PolarimetryWarning, match="no GTIs"):
        PolarimetricEventList.from_events(EventList(some.time, phi=some.phi))


@pytest.mark.chain
def test_an_ixpeobssim_file_that_stingray_read_is_accepted(obssim_files):
    read = EventList.read(str(obssim_files[0]), fmt="hea", additional_columns=["Q", "U"])
    with pytest.warns(sp.PolarimetryWarning, match="modulation factor is known"):
        found = PolarimetricEventList.from_events(read).select(energy=(2, 8))
    truth = PolarimetricEventList.from_ixpe(obssim_files[0])
    assert len(found) == len(truth) and set(found.detector_id) == {1}
    assert found.polarization().pd == pytest.approx(truth.polarization().pd, rel=0.03)


@pytest.mark.chain
def test_a_sum_of_our_cross_spectra_is_refused_and_hendrics_can_go_on_with_it(cen_x3):
    halves = [cen_x3.select(time=span) for span in ((None, 160.29e6), (160.29e6, None))]
    spectra = [sp.PolarimetricAveragedCrossspectrum(half, 1 / 2, 64, n_phi=4) for half in halves]
    for name, spectrum in zip("ab", spectra, strict=True):
        spectrum.write(f"{name}_cpds{SUFFIX}")
    for second in "ab":
        hendrics(f"HENsumfspec a_cpds{SUFFIX} {second}_cpds{SUFFIX} -o sum_cpds{SUFFIX}")
        with pytest.raises(sp.InvalidFileError, match="HENsumfspec"):
            sp.PolarimetricAveragedCrossspectrum.read(f"sum_cpds{SUFFIX}")
    hendrics(f"HENrebin sum_cpds{SUFFIX} -r 2")
    binned = next(Path().glob(f"*rebin*{SUFFIX}"))
    hendrics(f"HENplot {binned} --noplot --figname a.png")
    mean = np.average([s.rebin(f=2).power for s in spectra], axis=0, weights=[s.m for s in spectra])
    np.testing.assert_allclose(io.load_pds(str(binned)).power, mean, rtol=1e-5)


@pytest.mark.parametrize("kind", ["counts", "Level 2", "weights", "background"])
@pytest.mark.parametrize("dt", [1 / 64, 1])
def test_stingray_finds_a_leahy_power_of_2_in_an_angle_bands_noise(kind, dt):
    options = {"flux": forward.pulsed(0), "rate": 30, "gti": [(0, 8192 * min(8 * dt, 1))]}
    if kind == "background":
        events = forward.over_background(1, background=30, scale=1, **options)
    else:
        term = (lambda t, detector: 0.05) if kind == "Level 2" else None
        events = forward.observe(1, spurious=term, level2=bool(term), **options)
    if kind == "weights":
        events.weight = np.random.default_rng(1).uniform(0.1, 1, len(events))
    curve = sp.PhiBandLightcurves(events, dt, 8)[3]
    power = AveragedPowerspectrum(curve, segment_size=64 * dt, norm="leahy", silent=True)
    assert power.power.mean() == pytest.approx(2, abs=0.1)


@pytest.mark.chain
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_hendrics_can_search_in_a_forked_worker_after_we_have_read():
    products.observation("obs")
    code = """
import multiprocessing, numpy as np, stingray_polarimetry as sp
from hendrics.efsearch import search_with_qffa
events = sp.PolarimetricEventList.from_ixpe("obs")
sp.PhiSpectrum(events, (0.9, 1.1), 1 / 16, 10)
def search():
    frequencies, statistic, *_ = search_with_qffa(events.time, 0.99, 1.01, search_fdot=False)
    print("found", round(float(np.ravel(frequencies)[np.argmax(statistic)]), 2))
worker = multiprocessing.get_context("fork").Process(target=search)
worker.start()
worker.join()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "found 1.0" in done.stdout, done.stderr[-2000:]
