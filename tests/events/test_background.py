"""A background follows its events everywhere, and every analysis takes it away."""

import copy
import warnings

import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from stingray import EventList

import stingray_polarimetry as sp
from stingray_polarimetry import PolarimetricEventList

from .. import forward

START, SCALE = 2.1e8, 0.25
BAND = ((0.9, 1.1), 1 / 16, 10)


@pytest.fixture(scope="module")
def regions():
    """A source region and a background region, as lists of their own."""
    options = {"gti": [(0, 80), (100, 200)], "start": START, "mu": forward.ixpe_mu}
    sky = forward.observe(2, forward.pulsed(0), forward.steady(0, 0), rate=40, **options)
    return forward.observe(1, rate=30, **options), sky


@pytest.fixture(scope="module")
def events(regions):
    return regions[0].with_background(regions[1], SCALE)


def net_q(source, background, scale=SCALE):
    def sums(one):
        return np.array([np.sum(one.mu * one.q), np.sum(one.mu**2)])

    return np.divide(*(sums(source) - scale * sums(background)))


def test_the_mean_is_the_formula_and_stingray_sees_the_source(regions, events):
    source, background = regions
    assert events.polarization().q == pytest.approx(net_q(*regions), rel=1e-12)
    assert events.background_fraction == pytest.approx(SCALE * len(background) / len(source))
    assert events.polarization().n_events == len(events) == len(source)
    assert source.background_fraction == 0 and events != source
    np.testing.assert_array_equal(events.to_lc(1).counts, source.to_lc(1).counts)
    assert events.polarization().counts.sum() == pytest.approx(
        len(source) - SCALE * len(background)
    )


ORBIT = sp.BinaryOrbit(0.01, 5, 60000.0)
OPERATIONS = {
    "select": lambda e: e.select(time=(START + 20, START + 150), energy=(2.5, 6)),
    "gti": lambda e: e.select(gti=[[START + 70, START + 110], [START + 150, START + 300]]),
    "energy": lambda e: e.filter_energy_range((3, 8)),
    "detectors": lambda e: e.filter_detector_id([1, 3]),
    "apply_gtis": lambda e: e.apply_gtis([[START, START + 50]], inplace=False),
    "split": lambda e: e.split_by_gti()[1],
    "mask": lambda e: e.apply_mask((e.energy > 3) & (e.detector_id != 2)),
    "truncate": lambda e: e.truncate(START + 10, START + 60, method="time"),
    "shift": lambda e: e.shift(500).select(time=(None, START + 550)),
    "mjdref": lambda e: e.change_mjdref(e.mjdref + 1).select(time=(START - 86_350, None)),
    "corrections": lambda e: e.barycenter(position=(10, 20)).deorbit(ORBIT).split_by_gti()[0],
    "join": lambda e: e.split_by_gti()[1].join(e.split_by_gti()[0]),
    "sort": lambda e: e[::-1].sort(),
    "from_events": PolarimetricEventList.from_events,
    "deepcopy": copy.deepcopy,
}


@pytest.mark.filterwarnings("ignore:with no orbit file")
@pytest.mark.parametrize("name", OPERATIONS)
def test_the_background_follows_every_operation(regions, events, name):
    before, operation = copy.deepcopy(events), OPERATIONS[name]
    source, background = map(operation, regions)
    found = operation(events)
    # A mask's edge is known only to lie between two of the source's events.
    close = 2e-3 if name in ("mask", "truncate", "sort") else 1e-12
    assert found.background_fraction == pytest.approx(SCALE * len(background) / len(source), close)
    assert found.polarization().q == pytest.approx(net_q(source, background), abs=close)
    assert events == before


def test_joined_lists_keep_their_own_scales(regions):
    (early, late), skies = (one.split_by_gti() for one in regions)
    joined = early.with_background(skies[0], 0.1).join(late.with_background(skies[1], 0.4))
    expected = 0.1 * len(skies[0]) + 0.4 * len(skies[1])
    assert joined.background_fraction == pytest.approx(expected / len(joined))
    with pytest.raises(sp.InvalidArgumentError, match="only some"):
        early.with_background(skies[0], 0.1).join(late)


def test_dead_time_is_shared_between_the_regions(events):
    found = events.apply_deadtime(0.01)
    assert found.live_fraction == pytest.approx(1 / (1 + 0.01 * 70), rel=0.02)
    assert found.background_fraction == pytest.approx(events.background_fraction, rel=0.05)


def test_what_the_background_cannot_follow_is_refused(events):
    for mask in (events.time % 1 < 0.5, slice(None, None, 2), [0, 0, 1]):
        with pytest.raises(sp.UnsupportedOperationError, match="select"):
            events[mask]
    moved = copy.deepcopy(events)
    moved.time, moved.gti = moved.time + 30, moved.gti + 30
    with pytest.raises(sp.InvalidArgumentError, match="by hand"):
        moved.polarization()


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "hdf5", "pickle"])
@pytest.mark.parametrize("size", [300, 1])
def test_our_files_keep_the_background(events, suffix, size):
    some = events[:size]
    some.write(f"a.{suffix}")
    back = PolarimetricEventList.read(f"a.{suffix}")
    assert back.background_fraction == some.background_fraction
    assert "Background:" in back.summary() and (size == 1 or back == some)
    assert back.shift(5).select(energy=(2, 8)).background_fraction == some.background_fraction


@pytest.mark.parametrize("suffix", ["nc", "p"])
def test_a_format_that_cannot_hold_it_says_so(events, suffix):
    with pytest.warns(sp.PolarimetryWarning, match="source region alone"):
        events.write(f"a.{suffix}")
    with pytest.warns(sp.PolarimetryWarning, match="none is subtracted"):
        back = PolarimetricEventList.read(f"a.{suffix}")
    assert back.background_fraction == 0 and "not subtracted" in back.summary()


def test_other_readers_see_the_source_region_alone(events):
    events[:300].write("a.ecsv")
    assert len(EventList.read("a.ecsv", fmt="ascii.ecsv").time) == 300
    with pytest.warns(sp.PolarimetryWarning, match="none is subtracted"):
        PolarimetricEventList.from_astropy_table(events.to_astropy_table())


def test_a_background_that_cannot_serve_is_named(regions):
    source, sky = regions
    bare = PolarimetricEventList(sky.time, phi=sky.phi, gti=sky.gti, mjdref=sky.mjdref)
    causes = {
        "shares events": (source, 1),
        "no events": (PolarimetricEventList(mjdref=source.mjdref), 1),
        "positive": (sky, 0),
        "do not cover": (sky.split_by_gti()[0], 1),
        "MJDREF": (sky.change_mjdref(57000), 1),
        "has mu": (bare, 1),
        "lacks one of": (sky.filter_detector_id([1, 2]), 1),
    }
    for cause, arguments in causes.items():
        with pytest.raises(sp.PolarimetryError, match=cause):
            source.with_background(*arguments)
    with pytest.warns(sp.PolarimetryWarning, match="cut to the source's energies"):
        cut = source.select(energy=(4, 8)).with_background(sky, SCALE)
    assert cut.background_fraction * len(cut) == pytest.approx(
        SCALE * np.sum(sky.energy >= 4), 0.01
    )


def test_a_source_lost_in_its_background_gives_no_numbers(regions):
    lost = regions[0].with_background(regions[1], len(regions[0]) / len(regions[1]))
    with pytest.warns(sp.PolarimetryWarning, match="under 3 sigma"):
        assert np.isnan(lost.polarization().pd)
    for kind in (sp.PolarimetricLagSpectrum, sp.PhiSpectrum):
        with pytest.raises(sp.InsufficientDataError, match="background"):
            kind(lost, *BAND)


def test_light_curves_and_cross_spectra_are_the_differences(regions, events):
    net, source, sky = (sp.PhiBandLightcurves(one, 1, 4) for one in (events, *regions))
    for name in ("band_0", "band_3", "reference"):
        found, one, other = (curves.to_table() for curves in (net, source, sky))
        np.testing.assert_allclose(found[name], one[name] - SCALE * other[name])
        np.testing.assert_allclose(found[f"{name}_err"] ** 2, one[name] + SCALE**2 * other[name])
    spectrum = sp.PolarimetricAveragedCrossspectrum(events, 1 / 16, 10, n_phi=4)
    net = sp.PhiBandLightcurves(events, 1 / 16, 4)
    reference = sp.PhiBandLightcurves(regions[0], 1 / 16, 4).reference.counts
    subject, ours = (np.fft.rfft(c.reshape(-1, 160))[:, 1:-1] for c in (net[1].counts, reference))
    scale = 2 / 16 / 160 / (net[1].counts.mean() * net.reference.counts.mean())
    np.testing.assert_allclose(spectrum.band(1).power, scale * (subject.conj() * ours).mean(axis=0))


@pytest.fixture(scope="module")
def half_background():
    stokes = forward.steady(0.5, 0.5)
    return forward.over_background(1, None, stokes, background=100, rate=100, gti=[(0, 400)])


def test_reinjection_gives_the_net_source_the_models_polarisation(half_background):
    def model(time, energy):
        return 0.4 + 0.1 * forward.wave(1, 1.0)(time), -0.3

    injected = sp.reinject(half_background, model, rng=1)
    lags = sp.PolarimetricLagSpectrum(injected, *BAND)
    assert injected.background_fraction == half_background.background_fraction
    assert lags.pd_rms[0] == pytest.approx(0.1, abs=3 * lags.pd_rms_err[0])
    assert lags.mean_pd == pytest.approx(0.4 + 0.025 * np.cos(1), abs=3 * lags.mean_err)
    spectrum = sp.PhiSpectrum(injected, *BAND, n_phi=8)
    with warnings.catch_warnings(action="ignore"):
        study = sp.reinjection_study(half_background, model, spectrum, 1, rng=1)
    np.testing.assert_allclose(study["no_spurious_variable_mu"].rms, spectrum.rms, rtol=1e-9)


@pytest.mark.parametrize("kind", [sp.PolarimetricLagSpectrum, sp.PhiSpectrum])
def test_shuffles_keep_to_a_steady_source_over_its_background(half_background, kind):
    events = half_background.select(time=(0, 50))
    test = sp.shuffle_test(events, kind(events, *BAND), 100, rng=1)
    assert np.mean(test.shuffled) == pytest.approx(4, abs=0.9)


def test_the_simulator_makes_a_background_that_survives_the_archives_files():
    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.6)
    options = {"instrument": sp.Instrument(mu=0.9), "background": 10, "rng": 1}
    events = sp.simulate_observation(source, 1000, 30, **options)
    sp.write_observation(events, "obs")
    read = PolarimetricEventList.from_ixpe("obs", radius=60, background=(150, 300))
    for found in (events, read):
        assert found.background_fraction == pytest.approx(0.25, abs=0.015)
        assert found.polarization().pd == pytest.approx(0.6, abs=3 * found.polarization().pd_err)
    image, curve = read.peek().axes[:2]
    assert len(image.patches) == 2 and "Its background" in curve.get_legend_handles_labels()[1]


def test_a_background_lengthens_the_exposure_that_is_needed():
    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.1, pd_rms=0.1)
    options = {"instrument": sp.Instrument(dead_time=0, mu=0.3), "rng": 1}
    clean, over = (sp.ExposurePlan(source, 2, *BAND, background=b, **options) for b in (0, 0.2))
    assert 1.1 < over.exposure() / clean.exposure() < 1.3


@given(st.floats(-50, 190), st.floats(25, 300))
def test_select_keeps_the_events_and_the_good_time_between_two_times(events, start, length):
    stop = max(start, 0) + length
    found = events.select(time=(START + start, START + stop))
    lengths = np.diff(np.clip([[0, 80], [100, 200]], start, stop))
    assert np.diff(found.gti).sum() == pytest.approx(lengths.sum(), abs=1e-6)
    assert len(found) == np.sum((events.time >= START + start) & (events.time < START + stop))


def test_select_takes_astropy_times_and_refuses_what_leaves_nothing(events):
    moment = Time(events.mjdref, (START + 120) / 86400, format="mjd", scale="tt")
    assert events.select(time=(moment, None)).gti[0, 0] == pytest.approx(START + 120, abs=1e-5)
    assert events.select() == events and events.select() is not events
    with pytest.raises(sp.InsufficientDataError, match="run from 210000000 to 210000200"):
        events.select(time=(0, 100))
    with pytest.raises(sp.InvalidArgumentError, match="rise"):
        events.select(time=(START + 50, START))
