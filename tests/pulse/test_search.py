import pickle

import numpy as np
import pytest

import stingray_polarimetry as sp

from .. import forward

ORBITS = np.array([(5800.0 * n, 5800.0 * n + 3300) for n in range(20)])
SPAN = ORBITS[-1, 1]
SLOW = (1e-4, 0.02)


def arrivals(seed, flux, gti=ORBITS, n_events=50_000, timeref="solarsystem"):
    """About so many events of one detector, whose rate follows ``flux(t)``."""
    rng = np.random.default_rng(seed)
    gti = np.array(gti, dtype=float)
    ends = np.cumsum(gti[:, 1] - gti[:, 0])

    def uniform(count):
        live = np.sort(rng.uniform(0, ends[-1], count))
        return live + (gti[:, 1] - ends)[np.searchsorted(ends, live)]

    sample = flux(uniform(50_000))
    peak = 1.02 * sample.max()
    time = uniform(rng.poisson(n_events * peak / sample.mean()))
    time = time[rng.uniform(0, peak, time.size) < flux(time)]
    phi = rng.uniform(-np.pi / 2, np.pi / 2, time.size)
    return sp.PolarimetricEventList(
        time, phi=phi, mu=0.3, gti=gti, mjdref=forward.IXPE_MJDREF, timeref=timeref
    )


def profile(frequency, *amplitudes, delay=np.zeros_like):
    def flux(t):
        angle = 2 * np.pi * frequency * (t - delay(t))
        return 1 + sum(a * np.cos(n * angle + n**2) for n, a in enumerate(amplitudes, start=1))

    return flux


def red_noise(power, rms, span, rng, step=1.0):
    """A log-normal flux. It is made for twice the span, so that its ends do not meet."""
    n_steps = 2 ** int(np.ceil(np.log2(2 * span / step)))
    grid = (np.arange(n_steps) + 0.5) * step
    values = np.exp(rms * forward.noise(power, n_steps * step, step, rng)(0)(grid))
    return lambda t: np.interp(t, grid, values)


def dither(amplitude, rng):
    """The flux of a source whose throughput is a parabola in the offset of the pointing."""
    start = rng.uniform(0, 1e5)
    center = rng.uniform(-1, 1, 2)

    def flux(t):
        x, y, size = (np.sin(2 * np.pi * (t + start) / period) for period in (107, 127, 900))
        return 1 - 2 * amplitude * ((size * x - center[0]) ** 2 + (size * y - center[1]) ** 2)

    return flux


def kinds(found):
    return set(found.to_table()["kind"])


def codes(found):
    return [caveat.code for caveat in found.caveats]


@pytest.fixture(scope="module")
def pulsar():
    return arrivals(1, profile(1 / 283, 0.3, 0.1))


@pytest.fixture(scope="module")
def found(pulsar):
    return sp.PulseSearch(pulsar, SLOW)


def test_a_slow_pulse_is_found_with_its_harmonic_and_aliases(found, pulsar):
    assert found.frequency == pytest.approx(1 / 283, abs=4 * found.frequency_err)
    assert found.to_table()["kind"][0] == "pulse" and not found.smeared
    assert kinds(found) == {"pulse", "harmonic", "orbit alias"}
    assert found.z_squared == pytest.approx(50_000 * (0.3**2 + 0.1**2) / 2, rel=0.1)
    assert found.z_squared == found.ephemeris.z_squared(pulsar, n_harmonics=found.n_harmonics)
    assert found.settings["freq_range"] == list(SLOW)


def test_the_error_is_the_cramer_rao_bound(found, pulsar):
    information = 50_000 * (0.3**2 + 4 * 0.1**2) / 2
    bound = 1 / (2 * np.pi * pulsar.time.std() * np.sqrt(information))
    assert found.frequency_err == pytest.approx(bound, rel=0.12)


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits"])
def test_a_search_survives_a_file(found, name):
    empty = sp.PulseSearch(arrivals(1, np.ones_like, [(0, 1000)], 1000), (0.01, 0.2))
    for one in (found, empty):
        one.write(name)
        for again in (sp.PulseSearch.read(name), pickle.loads(pickle.dumps(one))):
            assert again.ephemeris == one.ephemeris and repr(again) == repr(one)
            assert again.to_table().pformat() == one.to_table().pformat()
    assert again.plot().has_data()


@pytest.mark.parametrize("amplitudes", [(0.06, 0.3), (0.06, 0.08, 0.3), (0, 0.1, 0.2)])
def test_a_stronger_harmonic_gives_the_fundamental(amplitudes):
    found = sp.PulseSearch(arrivals(2, profile(1 / 205, *amplitudes)), SLOW)
    assert found.frequency == pytest.approx(1 / 205, abs=0.1 / SPAN)


def test_harmonics_that_are_too_faint_alone_are_summed():
    events = arrivals(3, profile(1 / 205, *[0.03] * 4))
    assert sp.PulseSearch(events, SLOW, n_harmonics=1).ephemeris is None
    assert sp.PulseSearch(events, SLOW).frequency == pytest.approx(1 / 205, abs=0.2 / SPAN)


def test_gaps_red_noise_and_dither_are_no_pulse_and_hide_none():
    rng = np.random.default_rng(4)
    noise = red_noise(forward.lorentzian(0, 1e-5), 0.4, SPAN, rng, step=10)
    wobble = dither(0.04, rng)
    with pytest.warns(sp.PolarimetryWarning, match="taken for the dither"):
        found = sp.PulseSearch(arrivals(4, lambda t: noise(t) * wobble(t), ORBITS, 10**5), SLOW)
    assert found.ephemeris is None and np.isnan(found.frequency) and kinds(found) == {"dither"}
    pulse = profile(1 / 526, 0.06)
    events = arrivals(4, lambda t: noise(t) * wobble(t) * pulse(t), ORBITS, 10**5)
    assert sp.PulseSearch(events, SLOW).frequency == pytest.approx(1 / 526, abs=0.5 / SPAN)


def test_a_qpo_is_a_broad_peak():
    flux = red_noise(forward.lorentzian(0.013, 2e-4), 0.3, SPAN, np.random.default_rng(5), step=4)
    found = sp.PulseSearch(arrivals(5, flux), SLOW)
    assert found.ephemeris is None and kinds(found) == {"broad peak"}


def test_a_pulse_that_its_orbit_smears_is_found_in_short_segments():
    flux = profile(0.7, 0.12, delay=lambda t: 13 * np.sin(2 * np.pi * t / 60_000))
    with pytest.warns(sp.PolarimetryWarning, match="PulseTrack"):
        found = sp.PulseSearch(arrivals(6, flux), (0.5, 0.8), n_harmonics=1)
    doppler = 0.7 * 13 * 2 * np.pi / 60_000
    assert found.smeared and abs(found.frequency - 0.7) < found.frequency_err
    assert 0.4 * doppler < found.frequency_err < 2 * doppler


def test_a_spin_up_is_fitted():
    flux = profile(0.01, 0.2, delay=lambda t: -1e-7 * (t - SPAN / 2) ** 2 / 2)
    found = sp.PulseSearch(arrivals(7, flux), SLOW, f1_window=2e-9)
    assert found.ephemeris.f1 == pytest.approx(1e-9, rel=0.03) and not found.smeared
    assert found.frequency == pytest.approx(0.01, abs=4 * found.frequency_err)


def test_a_millisecond_pulse_is_found_only_where_it_is():
    events = arrivals(8, profile(401, 0.8), [(0, 100)], 20_000)
    assert sp.PulseSearch(events, (300, 500)).frequency == pytest.approx(401, abs=1e-3)
    with pytest.warns(sp.PolarimetryWarning, match="above freq_range"):
        assert sp.PulseSearch(events, (1, 125), n_harmonics=1).ephemeris is None


def test_visits_months_apart_are_not_joined():
    gti = np.concatenate([ORBITS[:8], ORBITS[:5] + 1e7])
    with pytest.warns(sp.PolarimetryWarning, match="2 visits"):
        found = sp.PulseSearch(arrivals(9, profile(1 / 41, 0.2), gti), (0.01, 0.05))
    assert found.frequency == pytest.approx(1 / 41, abs=4 * found.frequency_err)
    assert found.ephemeris.epoch < 1e5


@pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")
def test_doubtful_periods_and_local_times_are_flagged():
    def flagged(period, **options):
        events = arrivals(10, profile(1 / period, 0.4), n_events=10_000, **options)
        found = sp.PulseSearch(events, SLOW)
        assert found.frequency == pytest.approx(1 / period, abs=0.5 / SPAN)
        return codes(found)

    assert flagged(2900) == ["orbit_harmonic"]
    assert flagged(127) == ["dither"]
    assert flagged(70, timeref="local") == ["not_barycentred"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"freq_range": (1, 5000)}, "2,000 Hz"),
        ({"freq_range": (2, 1)}, "freq_range"),
        ({"freq_range": (1e-7, 1e-6)}, "too few cycles"),
        ({"n_harmonics": 9}, "n_harmonics"),
        ({"f1_window": 1e-3}, "f1_window"),
    ],
)
def test_bad_arguments_are_refused(pulsar, options, cause):
    with pytest.raises(sp.PolarimetryError, match=cause):
        sp.PulseSearch(pulsar, **options)


def test_a_handful_of_events_is_refused():
    with pytest.raises(sp.InsufficientDataError, match="too few"):
        sp.PulseSearch(arrivals(1, np.ones_like, n_events=10))


@pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")
def test_cen_x3_is_found_with_its_orbit_in_the_times(cen_x3):
    events = cen_x3.barycenter()
    found = sp.PulseSearch(events, (1e-4, 0.5), n_harmonics=1)
    assert round(found.frequency, 4) == 0.2085 and found.smeared and found.sigma > 15
    assert found.frequency_err == pytest.approx(0.00138 * 0.2085, rel=0.25)
    deorbited = events.deorbit(sp.BinaryOrbit(2.08695, 39.653, 59610.2408))
    found = sp.PulseSearch(deorbited, (0.1, 0.3), n_harmonics=1)
    assert found.frequency == pytest.approx(0.2084837, abs=3e-7) and not found.smeared
    assert codes(found) == ["pulse_intermittent"]


def test_a_pulse_of_few_cycles_is_not_confused_with_its_negative_frequency():
    found = sp.PulseSearch(arrivals(1, profile(3, 0.5), [(0, 5)], 1000))
    assert abs(found.frequency - 3) < 4 * found.frequency_err < 0.1
