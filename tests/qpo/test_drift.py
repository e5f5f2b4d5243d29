"""A QPO that drifts far, jumps across a gap, vanishes, or leaves what the segments can show."""

import itertools

import numpy as np
import pytest

from stingray_polarimetry.qpo.flux.drift.markov import Chain
from stingray_polarimetry.qpo.flux.drift.presence import best_run

from ..qpo_model import FREQ, WIDTH, Scene, jump, ramp
from .test_peaks import SWING, assert_only_swing_is_in, fitted

SPAN = 2048
GAP = [(0, 960), (1088, SPAN)]
ALONE = {"qpo": 0.15, "noise": 0.15}


def track_errors(scene, flux):
    return np.abs(flux.track_freq / scene.centroid(flux.track_time - 2e8) - 1)


@pytest.mark.parametrize("constant_quality", [False, True])
def test_a_drift_by_a_factor_of_five_is_followed_with_its_width(constant_quality):
    options = {"constant_quality": constant_quality, "swings": {"qpo": (0, SWING)}}
    scene = Scene(1, SPAN, rms=ALONE, track=ramp(0.6, 3, SPAN), **options)
    events = scene.observe(rate=100)
    flux, codes = fitted(events)
    assert not codes and np.quantile(track_errors(scene, flux), 0.9) < 0.05
    assert flux.rms[0] == pytest.approx(0.15, abs=3 * flux.rms_err[0])
    assert flux._model.lorentzians.constant_quality == constant_quality
    assert_only_swing_is_in("qpo", events, flux)


@pytest.mark.parametrize(("before", "after"), [(0.8, 1.5), (FREQ, 2 * FREQ)])
def test_a_jump_across_a_gap_is_not_taken_for_a_harmonic(before, after):
    rms = {"qpo": 0.12, "harmonic": 0.1, "noise": 0.15}
    scene = Scene(2, SPAN, rms=rms, track=jump(before, after, SPAN / 2))
    flux, codes = fitted(scene.observe(gti=GAP))
    assert flux.names == ("qpo", "harmonic", "noise1") and not codes
    assert track_errors(scene, flux).max() < WIDTH / FREQ / 2

    dynamical = flux.plot()[2]
    assert dynamical.get_xlim() == pytest.approx((0, 1.92))  # the good time, in ks
    marks = [line.get_xdata()[0] for line in dynamical.lines if line.get_linestyle() == ":"]
    assert marks == pytest.approx([0.96])


def test_times_without_the_qpo_are_left_out_of_its_amplitudes():
    def strength(time):
        return (time < 608) | (time > 1408)

    scene = Scene(3, SPAN, rms=ALONE, strength=strength, swings={"qpo": (0, SWING)})
    events = scene.observe()
    flux, codes = fitted(events)
    assert codes == ["qpo_lost"]
    assert np.sum(np.isfinite(flux.track_freq) != strength(flux.track_time - 2e8)) <= 4
    assert flux.rms[0] == pytest.approx(0.15, abs=3 * flux.rms_err[0])
    assert_only_swing_is_in("qpo", events, flux)


@pytest.mark.parametrize(
    ("first", "last", "limit", "cause"), [(4, 10, 7.6, "dt"), (0.8, 0.08, 2.5 / 16, "segment_size")]
)
def test_a_track_that_meets_a_limit_says_so(first, last, limit, cause):
    track = ramp(first, last, SPAN)
    scene = Scene(4, SPAN, rms=ALONE, track=track, constant_quality=cause != "dt")
    flux, codes = fitted(scene.observe(rate=100))
    assert "track_limit" in codes and f"that {cause} reaches" in str(flux.caveats)
    beyond = np.sign(last - first) * np.log(track(flux.track_time - 2e8) / limit)
    assert np.isnan(flux.track_freq[beyond > 0.15]).all()
    assert np.isfinite(flux.track_freq[beyond < -0.15]).all()


def test_a_segment_has_no_say_in_its_own_centroid():
    rng = np.random.default_rng(1)
    time = np.arange(30.0)
    likelihood = rng.normal(size=(30, 21))
    before, _ = Chain.of(time, likelihood).from_neighbours(1.0)
    likelihood[10, 3] += 50
    after, _ = Chain.of(time, likelihood).from_neighbours(1.0)
    assert after[10] == pytest.approx(before[10]) and after[11] == pytest.approx(3, abs=0.5)


def test_the_best_run_is_that_of_a_search_over_all_runs():
    values = np.random.default_rng(1).normal(-0.2, 1, 40)
    runs = [slice(*ends) for ends in itertools.combinations(range(41), 2)]
    assert best_run(values)[1] == max(runs, key=lambda run: values[run].sum())
