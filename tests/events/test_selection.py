"""Cuts in detector and phase keep the right events, the right exposure and their background."""

import astropy.units as units
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stingray_polarimetry as sp

from .. import forward

START = 2.1e8
SPIN = sp.Ephemeris(START, 0.5)


@pytest.fixture(scope="module")
def regions():
    options = {"gti": [(0, 80), (100, 200)], "start": START}
    source = forward.observe(1, forward.pulsed(0.3, 0.5), rate=60, **options)
    return source, forward.observe(2, forward.pulsed(0), rate=20, **options)


@pytest.fixture(scope="module")
def events(regions):
    return regions[0].with_background(regions[1], 0.25)


@pytest.mark.parametrize(
    "phase", [(0.9, 0.1), (0.9, 1.1), (-0.1, 0.1), np.array([324, 36]) * units.deg]
)
def test_a_range_of_phase_may_straddle_zero(regions, events, phase):
    source, sky = (one.apply_mask((one.time / 2 + 0.1) % 1 < 0.2) for one in regions)
    found = events.select(phase=phase, ephemeris=SPIN)
    np.testing.assert_array_equal(found.time, source.time)
    assert np.diff(found.gti).sum() == pytest.approx(36, abs=1e-4)
    assert found.background_fraction == pytest.approx(0.25 * len(sky) / len(source))
    net_q = (source.q.sum() - 0.25 * sky.q.sum()) / (len(source) - 0.25 * len(sky))
    assert found.polarization().q == pytest.approx(net_q)
    assert "phase" in found.summary()


@given(st.floats(-0.99, 0.99), st.floats(0.02, 1))
def test_a_cut_follows_a_spin_that_changes(regions, low, width):
    spin = sp.Ephemeris(START - 30, 1.3, -1e-3, glitches=[(START + 90, 0.3, 0.01)])
    events = regions[0]
    found = events.select(phase=(low, low + width), ephemeris=spin)
    inside = (spin.phase(events.time) - low) % 1 < width
    assert np.setxor1d(found.time, events.time[inside]).size <= 1  # times are rounded to 30 ns


@pytest.mark.filterwarnings("ignore:the flux shows no pulse")
def test_rates_stay_right_in_any_later_bins(events):
    cut = events.select(phase=(0.75, 0.25), ephemeris=SPIN)
    whole = sp.PulseProfile(events, SPIN, 8)
    with pytest.warns(sp.PolarimetryWarning, match="4 of the 8 bins have under two events"):
        fold = sp.PulseProfile(cut, SPIN, 8)
    kept = np.array([1, 1, 0, 0, 0, 0, 1, 1], dtype=bool)
    np.testing.assert_allclose(fold.exposure, 22.5 * kept, rtol=1e-6)
    np.testing.assert_allclose(fold.rate, np.where(kept, whole.rate, np.nan), rtol=1e-6)
    for by in ("time", "rate", sp.Ephemeris(START, 0.0123)):
        binned = sp.BinnedPolarization(cut, by, 3)
        assert binned.exposure.sum() == pytest.approx(90, rel=1e-6)
        mean_rate = np.average(binned.rate, weights=binned.exposure)
        assert mean_rate == pytest.approx(whole.rate[kept].mean(), rel=0.01)


def test_a_cut_in_a_fast_pulsars_phase_keeps_a_steady_rate(regions):
    steady = regions[1].select(phase=(0.33, 0.6), ephemeris=sp.Ephemeris(START, 401.3))
    binned = sp.BinnedPolarization(steady, "time", 2)
    assert binned.exposure.sum() == pytest.approx(0.27 * 180, rel=1e-4)
    assert (np.abs(binned.rate - 60) < 3 * binned.rate_err).all()
    drawn = steady.peek().axes[-1].lines[0].get_ydata()
    assert drawn.size < 100 and np.mean(drawn) == pytest.approx(60, rel=0.06)


def test_no_fourier_segment_spans_the_gaps_of_a_cut_in_phase(regions):
    cut = regions[1].select(phase=(0, 0.5), ephemeris=SPIN)
    for analysis in (sp.PolarimetricLagSpectrum, sp.PhiSpectrum, sp.StokesPowerspectrum):
        with pytest.raises(sp.InsufficientDataError, match="longest GTI lasts 1 s"):
            analysis(cut, (0.4, 0.6), 1 / 16, 10)
    assert sp.PolarimetricAveragedCrossspectrum(cut, 1 / 16, 0.5, n_phi=4).m == 180


def test_an_orbits_phase_counts_from_t90(events):
    orbit = sp.BinaryOrbit(130 / 86400, 0.1, forward.IXPE_MJDREF + (START + 20) / 86400)
    gti = events.select(phase=(0.95, 0.05), ephemeris=orbit).gti - START
    np.testing.assert_allclose(gti, [[13.5, 26.5], [143.5, 156.5]], atol=1e-5)


@pytest.mark.parametrize("detectors", [2, [1, 3], (3,), {1, 2}, np.array([3, 1, 3]), range(1, 4)])
def test_detectors_take_their_background_along(regions, events, detectors):
    numbers = list(detectors) if np.iterable(detectors) else [detectors]
    n_source, n_sky = (np.isin(one.detector_id, numbers).sum() for one in regions)
    found = events.select(detectors=detectors)
    assert len(found) == n_source and set(found.detector_id) == set(numbers)
    assert found.background_fraction == pytest.approx(0.25 * n_sky / n_source)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"detectors": [1, 4]}, "detector 4: these are from 1, 2, 3"),
        ({"detectors": []}, "detectors must be"),
        ({"detectors": 1.5}, "detectors must be"),
        ({"detectors": "DU1"}, "detectors must be"),
        ({"phase": (0, 0.5)}, "together"),
        ({"ephemeris": SPIN}, "together"),
        ({"phase": (0, 0.5), "ephemeris": 0.5}, "Ephemeris"),
        *(
            ({"phase": phase, "ephemeris": SPIN}, "in cycles")
            for phase in (0.5, (0.2, 0.2), (1, 0), (0, 180), (350, 10), (0, 1.5), (0, np.nan))
        ),
        ({"phase": (0.5, 0.6), "ephemeris": sp.Ephemeris(START, 1e-4)}, "no good time"),
        ({"phase": (0, 0.5), "ephemeris": sp.Ephemeris(59000, 1, -1e-6)}, "positive frequency"),
        ({"phase": (0, 0.5), "ephemeris": sp.Ephemeris(START, 1e6)}, "limit"),
    ],
)
def test_a_bad_cut_is_named(events, options, cause):
    with pytest.raises(sp.PolarimetryError, match=cause):
        events.select(**options)
