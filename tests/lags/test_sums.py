"""The sums against plain formulae, for filters that are read off alone and in banks."""

import functools
import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stingray_polarimetry import PolarimetricEventList
from stingray_polarimetry.events.observation import Observation
from stingray_polarimetry.fourier import filter_bank
from stingray_polarimetry.fourier.reference import Filter, Reference
from stingray_polarimetry.fourier.resampling import Resampler
from stingray_polarimetry.fourier.segments import Segments
from stingray_polarimetry.lags.engine import slow_bands
from stingray_polarimetry.lags.engine.cuts import Cuts
from stingray_polarimetry.lags.engine.sums import lag_sums

from .. import forward
from ..benchmarks.tools import one_thread

ALL_ENERGIES = Cuts(np.empty(0), np.empty(0), True)
SPLIT = Cuts(np.array([2.0, 3.2, 6.0]), np.array([2.5, 8.0]), True)
GTI = [(0, 50), (64, 100)]
LENGTH = 8


class Ramp(Filter):
    def apply(self, amplitudes, which):
        return amplitudes * np.arange(1, len(self.band) + 1)


@pytest.mark.parametrize("all_pairs", [False, True])
def test_a_filter_weights_the_signal_of_each_frequency(swinging, all_pairs):
    segments = Segments(Observation.of(swinging), 1 / 16, 10)
    filters = [Ramp(range(9, 12)), *(Filter(range(k, k + 1)) for k in (9, 10, 11))]
    ramp, *single = lag_sums(segments, filters, ALL_ENERGIES, all_pairs, True).sky.cross_sum
    np.testing.assert_allclose(ramp, single[0] + 2 * single[1] + 3 * single[2], rtol=1e-8)


@functools.cache
def observation(kind):
    """One of the ways in which events can differ, by name."""
    options = {"gti": GTI, "rate": 60, "background": 0, "mu": forward.ixpe_mu} | {
        "background": {"background": 10},
        "one detector": {"n_detectors": 1, "background": 10},
        "five detectors": {"n_detectors": 5},
        "dropout": {"alive": lambda time, detector: (detector != 2) | (time < 20)},
        "turning": {"stokes": lambda t, energy: 0.5 * np.exp(0.012j * t), "mu": 1.0},
    }.get(kind, {})
    events = forward.over_background(1, **options)
    if kind == "track weights":
        weight = np.random.default_rng(2).uniform(0.2, 1, len(events))
        events = forward.with_angles(events, events.phi, weight=weight)
    return Observation.of(events)


def plain_sums(columns, n_bins, one, cuts, all_pairs, reference_weights):
    """One filter's Σ y z, Σ a² z zᵀ and flux moments by energy band, an event at a time."""
    starts = np.concatenate([np.arange(a, b - LENGTH + 1e-9, LENGTH) for a, b in GTI])
    segment = np.searchsorted(starts, columns.time, side="right") - 1
    in_segment = columns.time < starts[segment] + LENGTH
    columns, segment = columns.cut(in_segment), segment[in_segment]
    energy, detector = columns.energy, columns.detector_id
    ones = np.ones(energy.size)
    s = columns.sign if columns.sign.size else ones
    a = s * (columns.weight if columns.weight.size else ones) * columns.mu
    w = a * columns.mu
    low, high = cuts.ref_band if cuts.ref_band.size else (0, np.inf)
    in_reference = reference_weights[((energy >= low) & (energy < high)).astype(int)]
    band = np.digitize(energy, cuts.energy_edges) if cuts.energy_edges.size else ones

    y = a * (columns.q + 1j * columns.u)
    fine_bin = np.floor(2 * energy) + 100 * band
    for label in np.unique(fine_bin):
        own = fine_bin == label
        y[own] -= w[own] * y[own].sum() / w[own].sum()

    time_bin = np.floor((columns.time - starts[segment]) / LENGTH * n_bins)
    phasors = np.exp(2j * np.pi * np.outer(time_bin, one.band) / n_bins)
    gains = one.apply(np.ones(len(one.band)), None)

    def read_off(others_only):
        z = np.zeros(energy.size, dtype=complex)
        for d, m in itertools.product(np.unique(detector), range(starts.size)):
            v = in_reference * ((detector != d) | (not others_only))
            per_bin = v @ s / (starts.size * n_bins)
            amplitudes = (v * (s > 0) * (segment == m)) @ phasors.conj()
            own = (detector == d) & (segment == m)
            z[own] = phasors[own] @ (gains * amplitudes) / per_bin
        return z

    for_flux = read_off(others_only=np.unique(detector).size > 1)
    z = read_off(others_only=not all_pairs)
    if all_pairs and (columns.sign.size or type(one) is not Filter):
        z -= gains.sum() * in_reference * (s > 0) / (in_reference @ s / (starts.size * n_bins))
    if type(one) is not Filter:
        for_flux = z.copy()
    group = 1000 * (columns.time > GTI[1][0]) + 100 * detector + band
    for label in np.unique(group):
        own = group == label
        z[own] -= w[own] @ z[own] / w[own].sum()

    found = []
    for label in range(1, cuts.n_bands - 1):
        own = band == label
        parts = np.array([z.real, z.imag]) * own
        x, v = np.array([for_flux.real, for_flux.imag]) * s * own
        cross_sum = np.r_[parts @ y.real, parts @ y.imag]
        moments = [x.sum(), v.sum(), x @ x, x @ v, v @ v, s @ x, s @ v]
        found.append((cross_sum, a**2 * parts @ parts.T, moments))
    return [np.array(each) for each in zip(*found, strict=True)]


def sums_of(kind, n_bins, filters, cuts, all_pairs, method):
    """With the filters all "alone", all "in banks", or in banks with the slow ones "resampled"."""
    segments = Segments(observation(kind), LENGTH / n_bins, LENGTH)
    with (
        mock.patch.object(filter_bank, "_SUMS_COST", -1e9 if method == "alone" else 1e9),
        mock.patch.object(slow_bands, "_SPREAD_COST", -1e9 if method == "resampled" else 1e9),
        mock.patch.object(
            Resampler, "resample", autospec=True, side_effect=Resampler.resample
        ) as spy,
    ):
        assert bool(Reference(segments, filters, np.ones(3)).banks) == (method != "alone")
        sums = lag_sums(segments, filters, cuts, all_pairs, True)
    assert spy.called == (method == "resampled")
    return sums


def assert_close(found, truth):
    """A sum may cancel, so its error is set against the largest."""
    np.testing.assert_allclose(found, truth, rtol=0, atol=1e-9 * np.nanmax(np.abs(truth)))


class Comb(Filter):
    def apply(self, amplitudes, which):
        return amplitudes * np.exp(0.3j * np.array(self.band))

    def gain(self, which):
        return np.exp(0.3j * np.array(self.band)).sum()


@pytest.mark.parametrize("method", ["alone", "in banks", "resampled"])
@pytest.mark.parametrize(
    ("kind", "cuts", "all_pairs", "filter_type"),
    [
        ("plain", ALL_ENERGIES, False, Filter),
        ("plain", ALL_ENERGIES, True, Filter),
        ("plain", SPLIT, False, Filter),
        ("plain", SPLIT._replace(dead_fraction=0.2), False, Filter),
        ("plain", SPLIT, True, Comb),
        ("background", ALL_ENERGIES, False, Filter),
        ("background", SPLIT._replace(dead_fraction=0.2), True, Filter),
        ("background", SPLIT, False, Comb),
        ("one detector", SPLIT, True, Filter),
        ("five detectors", ALL_ENERGIES, False, Filter),
        ("dropout", ALL_ENERGIES, False, Filter),
        ("track weights", SPLIT, False, Filter),
    ],
)
def test_the_sums_are_those_of_the_plain_formulae(kind, cuts, all_pairs, filter_type, method):
    n_bins = 160
    edges = [1, 2, 3, 5, 8, 20, 37, 50, 80]  # the last band ends just below the Nyquist frequency
    filters = [filter_type(range(*pair)) for pair in itertools.pairwise(edges)]
    sums = sums_of(kind, n_bins, filters, cuts, all_pairs, method)
    assert not sums.blocks.mean_changes
    moments = sums.flux.moments.sum(axis=2) if filter_type is Filter else sums.band_counts.moments
    columns, weights = observation(kind).columns, sums.flux.reference_weights
    for index, one in enumerate(filters):
        truth = plain_sums(columns, n_bins, one, cuts, all_pairs, weights)
        assert_close(sums.sky.cross_sum[index], truth[0])
        assert_close(sums.sky.reference_moment[index], truth[1])
        assert_close(moments.array[index, 1:-1, [0, 1, 5, 6]].T, truth[2][:, [0, 1, 5, 6]])
        assert_close(moments.array[index, 1:-1, 2:5], truth[2][:, 2:5])


@pytest.mark.parametrize("window", filter_bank._WINDOWS, ids=str)
def test_each_window_is_accurate_on_its_coarsest_grid(window, monkeypatch):
    monkeypatch.setattr(filter_bank, "_WINDOWS", [window])
    width = int(64 / window.oversampling)
    filters = [Filter(range(k, k + width)) for k in (1, 100, 301, 512 - width)]
    segments = Segments(observation("plain"), LENGTH / 1024, LENGTH)
    (bank,) = filter_bank.filter_banks(segments, [one.band for one in filters], 3)
    assert (len(bank.indices), bank._size) == (4, 64)
    sums = lag_sums(segments, filters, ALL_ENERGIES, False, True)
    for found, one in zip(sums.sky.cross_sum, filters, strict=True):
        truth, *_ = plain_sums(segments.columns, 1024, one, ALL_ENERGIES, False, np.arange(2))
        np.testing.assert_allclose(found, truth, rtol=0, atol=5e-11 * np.abs(truth).max())


@settings(max_examples=20)
@given(
    kind=st.sampled_from(["turning", "background", "dropout"]),
    n_bins=st.sampled_from([64, 127, 210, 1000, 1215, 4096]),
    shares=st.lists(st.floats(0, 1), min_size=1, max_size=6),
    cuts=st.sampled_from([ALL_ENERGIES, SPLIT]),
    all_pairs=st.booleans(),
)
def test_many_bands_at_once_equal_each_band_alone(kind, n_bins, shares, cuts, all_pairs):
    stop = (n_bins + 1) // 2
    edges = sorted({1, stop, *(round(2 + share * (stop - 3)) for share in shares)})
    filters = [Filter(range(*pair)) for pair in itertools.pairwise(edges)]
    many = sums_of(kind, n_bins, filters, cuts, all_pairs, "in banks")
    assert many.blocks.turning.any() == (kind == "turning")
    for index, one in enumerate(filters):
        alone = sums_of(kind, n_bins, [one], cuts, all_pairs, "alone")
        for frame, other in ((many.sky, alone.sky), (many.pa_frame, alone.pa_frame)):
            assert_close(frame.cross_sum[index], other.cross_sum[0])
            assert_close(frame.reference_moment[index], other.reference_moment[0])
            assert_close(frame.effective_weight[index], other.effective_weight[0])
        assert_close(many.flux.moments.array[index], alone.flux.moments.array[0])
        assert_close(many.flux.cospectra[index], alone.flux.cospectra[0])


def test_banks_give_the_same_bits_on_one_thread():
    events = forward.observe(1, gti=[(0, 300), (400, 700)])
    segments = Segments(Observation.of(events), 1 / 64, 64)
    filters = [Filter(range(2**k, 2 ** (k + 1))) for k in range(11)]
    assert Reference(segments, filters, np.ones(3)).banks and len(segments.plan(1)) > 2
    many = lag_sums(segments, filters, SPLIT, False, True)
    with one_thread():
        single = lag_sums(segments, filters, SPLIT, False, True)
    np.testing.assert_array_equal(single.sky.cross_sum, many.sky.cross_sum)
    np.testing.assert_array_equal(single.sky.noise, many.sky.noise)
    np.testing.assert_array_equal(single.flux.moments.array, many.flux.moments.array)


def test_a_segment_with_no_events_adds_nothing_to_a_bank():
    events = forward.observe(1, gti=[(0, 96)], rate=50)
    kept = (events.time < 24) | (events.time > 56)
    columns = {name: getattr(events, name)[kept] for name in ("time", "phi", "detector_id")}
    filters = [Filter(range(k, 2 * k)) for k in (20, 40, 80, 160)]

    def mean_z(gti):
        segments = Segments(Observation.of(PolarimetricEventList(**columns, gti=gti)), 1 / 512, 8)
        assert Reference(segments, filters, np.ones(3)).banks
        sums = lag_sums(segments, filters, ALL_ENERGIES, False, True)
        return sums.flux.moments.total / segments.m  # z is over the mean rate of all segments

    assert_close(mean_z([[0, 96]]), mean_z([[0, 24], [56, 96]]))
