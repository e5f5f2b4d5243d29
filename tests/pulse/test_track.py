import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.caveats import held
from stingray_polarimetry.events.observation import Observation
from stingray_polarimetry.phasors.sums import Blocks, read_sums

from .. import forward
from ..pulsar_model import (
    START,
    Pulsar,
    harmonics,
    in_orbits,
    red_noise,
    spin_noise,
    z_squared,
)

SPAN = 60_000
GTI = in_orbits(SPAN, visible=4500)
BINARY = Pulsar(0.1, orbit=(50_000, 12.0, 20_000))
EVERYTHING = ["f0", "f1", "asini", "t90"]


def codes(caveats):
    return [caveat.code for caveat in caveats]


def track_of(events, ephemeris):
    with held():
        return sp.PulseTrack(events, ephemeris)


def phase_scatter(pulsar, events, ephemeris):
    """The rms difference from the true phase, apart from a constant."""
    turns = np.exp(2j * np.pi * (ephemeris.phase(events.time) - pulsar.cycles(events.time - START)))
    return np.angle(turns / turns.mean()).std() / (2 * np.pi)


@pytest.fixture(scope="module")
def binary():
    return BINARY.observe(1, 40_000, GTI)


@pytest.fixture(scope="module")
def track(binary):
    return sp.PulseTrack(binary, BINARY.ephemeris(off=2e-4))


def test_sums_lose_the_good_times_own_phasor():
    gti = np.array([[30.0, 420], [450, 470], [810, 1333]])
    time = np.concatenate([np.arange(start + 0.005, stop, 0.01) for start, stop in gti])
    events = sp.PolarimetricEventList(time, phi=np.zeros(time.size), mu=1, gti=gti)
    spin = sp.Ephemeris(7, 0.01)
    blocks = Blocks.covering(gti, spin, 100)
    sums = read_sums(Observation.of(events), spin, blocks, 3).of_groups()
    assert z_squared(spin.phase(time)) > 100
    assert np.abs(sums.phasors).max() < 2


def test_an_unknown_orbit_and_a_wrong_frequency_are_followed(binary, track):
    assert track.followed
    assert phase_scatter(BINARY, binary, track.ephemeris) < 0.012
    true = BINARY.true_z_squared(binary)
    assert (
        0.97 * true
        < track.z_squared
        < min(1.005 * true, z_squared(track.ephemeris.phase(binary.time)))
    )
    given = BINARY.ephemeris(off=2e-4).phase(binary.time)
    assert track.z_squared_before == pytest.approx(z_squared(given), abs=1)


def test_offsets_match_the_truth_within_errors_of_the_closed_form(binary, track):
    elapsed = track.time - START
    missed = track.offset - (BINARY.cycles(elapsed) - 0.1002 * elapsed)
    missed -= np.average(missed, weights=track.offset_err**-2)
    assert np.std(missed / track.offset_err) == pytest.approx(1, abs=0.25)
    information = len(binary) * (2 * np.pi) ** 2 * (0.3**2 + 4 * 0.15**2) / 2
    assert np.sum(track.offset_err**-2) == pytest.approx(information, rel=0.15)


def test_a_good_ephemeris_is_left_as_it_is_and_fits_with_the_closed_forms_error():
    pulsar = Pulsar(0.1, profile=harmonics(0.4))
    events = pulsar.observe(2, 30_000, [(0, SPAN)], n_detectors=1)
    track = sp.PulseTrack(events, pulsar.ephemeris())
    assert not track.followed
    assert track.ephemeris == pulsar.ephemeris()
    assert track.z_squared == track.z_squared_before
    fitted = track.fit("f0")
    error = np.sqrt(6 / len(events)) / (np.pi * 0.4 * SPAN)
    assert fitted.errors == {"f0": pytest.approx(error, rel=0.08)}
    assert fitted.f0 == pytest.approx(0.1, abs=3 * error)


@pytest.mark.parametrize("rms", [0, 0.5])
def test_noise_is_not_sharpened_into_a_pulse(rms):
    pulsar = Pulsar(0.01, profile=harmonics(0), brightness=red_noise(1, rms, SPAN, 50))
    with pytest.warns(sp.PolarimetryWarning, match="no pulse was found"):
        track = sp.PulseTrack(pulsar.observe(3, 50_000, GTI), pulsar.ephemeris())
    assert not track.followed
    assert track.ephemeris == pulsar.ephemeris()
    assert len(track.to_table()) == 0
    assert "no pulse" in repr(track)
    with pytest.raises(sp.InsufficientDataError, match="no pulse"):
        track.fit("f0")


@pytest.mark.parametrize(
    "pulsar",
    [
        Pulsar(0.02, wander=spin_noise(1, 1, SPAN), profile=harmonics(0.05, 0.4)),
        Pulsar(
            0.02,
            wander=spin_noise(2, 1, SPAN),
            profile=lambda phase, t: (
                harmonics(0.4, 0.15)(phase, t) + 0.3 * (t / SPAN - 0.5) * np.cos(6 * np.pi * phase)
            ),
        ),
        Pulsar(1 / 1500, f1=1e-9),
    ],
    ids=["two peaks", "a changing profile", "a period near the gaps' length"],
)
def test_awkward_pulses_are_followed(pulsar):
    events = pulsar.observe(4, 40_000, GTI)
    track = track_of(events, sp.Ephemeris(START, pulsar.f0))
    assert phase_scatter(pulsar, events, track.ephemeris) < 0.02


def test_a_track_that_is_partly_noise_says_so():
    pulsar = Pulsar(0.02, wander=spin_noise(1, 1.5, SPAN), profile=harmonics(0.3))
    events = pulsar.observe(7, 4500, GTI)
    track = track_of(events, pulsar.ephemeris())
    assert "faint_track" in codes(track.caveats)
    assert track.z_squared < pulsar.true_z_squared(events, track.n_harmonics)


def test_a_long_gap_may_hide_a_cycle():
    pulsar = Pulsar(0.01, wander=spin_noise(3, 4, 400_000))
    events = pulsar.observe(5, 30_000, [(0, 30_000), (370_000, 400_000)])
    with pytest.warns(sp.PolarimetryWarning, match="a cycle may have been lost .* to 370"):
        track = sp.PulseTrack(events, pulsar.ephemeris())
    assert phase_scatter(pulsar, events, track.ephemeris) < 0.015


def test_a_pulse_that_is_out_of_reach_is_said_to_drift_still():
    pulsar = Pulsar(0.1)
    events = pulsar.observe(6, 40_000, in_orbits(SPAN))
    assert "phase_drift" in codes(track_of(events, pulsar.ephemeris(off=2e-3)).caveats)


@pytest.mark.parametrize("start", ["removed", "in the ephemeris", "only its period"])
def test_the_fit_gives_the_whole_orbit(binary, start):
    rough = BINARY.binary_orbit(asini_off=1, t90_off=700)
    if start == "removed":
        track = sp.PulseTrack(binary.deorbit(rough), BINARY.ephemeris(off=1e-5))
    else:
        if start == "only its period":
            rough = BINARY.binary_orbit(asini_off=-12, t90_off=20_000)
        track = sp.PulseTrack(binary, BINARY.ephemeris(off=1e-5, orbit=rough))
        assert track.ephemeris.orbit is None
        assert phase_scatter(BINARY, binary, track.ephemeris) < 0.012
    with pytest.warns(sp.PolarimetryWarning, match="only 1.2 of the binary's orbits"):
        fitted = track.fit(EVERYTHING)
    found = vars(fitted) | vars(fitted.orbit)
    true = vars(BINARY.ephemeris()) | vars(BINARY.binary_orbit())
    for name in EVERYTHING:
        assert found[name] == pytest.approx(true[name], abs=3 * fitted.errors[name])
    assert fitted.errors["asini"] < 0.06
    assert fitted.offsets is None
    refolded = fitted.z_squared(binary.deorbit(fitted.orbit), n_harmonics=2)
    assert refolded == pytest.approx(BINARY.true_z_squared(binary), rel=0.01)


def test_a_right_orbit_that_is_still_in_the_times_is_applied(binary):
    track = sp.PulseTrack(binary, BINARY.ephemeris(orbit=BINARY.binary_orbit()))
    assert not track.followed
    assert phase_scatter(BINARY, binary, track.ephemeris) < 1e-3


def test_a_tracked_ephemeris_needs_no_more_tracking(binary, track):
    assert not sp.PulseTrack(binary, track.ephemeris).followed


def test_phases_are_selected_by_a_track_only_where_it_was_made(binary, track):
    binary.select(phase=(0, 0.5), ephemeris=track.ephemeris)
    later = BINARY.observe(2, 500, [(2 * SPAN, 2 * SPAN + 500)])
    with pytest.warns(sp.PolarimetryWarning, match="100% of the good time is outside"):
        later.select(phase=(0, 0.5), ephemeris=track.ephemeris)


def test_a_poor_fit_warns_and_has_larger_errors(track):
    with pytest.warns(sp.PolarimetryWarning, match="scatter about this fit"):
        fitted = track.fit(["f0"])
    assert abs(fitted.f0 - 0.1) < 3 * fitted.errors["f0"]
    assert fitted.errors["f0"] > 1e-6


@pytest.mark.parametrize(
    ("names", "message"),
    [(["asini"], "period"), (["f3"], "f3"), ([], "at least one"), (3, "names")],
)
def test_bad_names_are_refused(track, names, message):
    with pytest.raises(sp.InvalidArgumentError, match=message):
        track.fit(names)


def test_bad_input_is_refused(binary):
    with pytest.raises(sp.InvalidArgumentError, match="ephemeris"):
        sp.PulseTrack(binary, 0.1)
    with pytest.raises(sp.InsufficientDataError, match="at least 8 cycles"):
        sp.PulseTrack(binary, sp.Ephemeris(START, 1e-4))


@pytest.mark.filterwarnings("ignore:the phases span only")
def test_a_track_survives_a_file_and_a_pickle(binary, tmp_path):
    orbit = BINARY.binary_orbit(t90_off=700)
    track = sp.PulseTrack(binary, BINARY.ephemeris(orbit=orbit, position=(10.0, 20.0)))
    track.write(tmp_path / "track.fits")
    for copy in sp.PulseTrack.read(tmp_path / "track.fits"), pickle.loads(pickle.dumps(track)):
        assert copy.ephemeris == track.ephemeris
        assert copy.fit(EVERYTHING) == track.fit(EVERYTHING)
        assert repr(copy) == repr(track)


def test_the_phaseogram_is_straight_only_after(track):
    axes = track.plot()
    before, after = (np.ma.std(ax.collections[0].get_array().mean(axis=1)) for ax in axes[:2])
    assert after > 5 * before
    plt.close(axes[0].figure)


def test_the_background_is_not_tracked():
    events = forward.over_background(1, background=20, gti=[(0, 100)], rate=50)
    track = sp.PulseTrack(events, sp.Ephemeris(0, 1))
    true = z_squared(events.time, track.n_harmonics)
    assert track.z_squared == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize("frequency", [0.2082, 0.2088])
def test_cen_x3_is_followed_along_its_known_orbit(cen_x3, frequency):
    with held():
        events = cen_x3.barycenter()
    track = track_of(events, sp.Ephemeris(events.time[0], frequency))
    assert track.ephemeris.z_squared(events) >= 470
    orbit = sp.BinaryOrbit(2.08695, 39.653, 59610.2408)
    time = events.time[events.time < events.time[0] + 85_000]  # until the pulse fades
    true = 0.2084837 * (time - orbit.delay(time) - time[0])
    assert abs(np.exp(2j * np.pi * (track.ephemeris.phase(time) - true)).mean()) > 0.97


@pytest.mark.filterwarnings("ignore:the phases span only")
def test_a_t90_far_from_the_events_gets_a_warning(binary):
    orbit = BINARY.binary_orbit(t90_off=-800 * BINARY.orbit[0])
    track = sp.PulseTrack(binary, BINARY.ephemeris(orbit=orbit))
    with pytest.warns(sp.PolarimetryWarning, match=r"t90 is (799|80.) orbits from these events"):
        track.fit(["f0", "t90"])
