import numpy as np
import pytest
from hendrics.io import HEN_FILE_EXTENSION
from stingray import AveragedCrossspectrum, EventList

import stingray_polarimetry as sp

from .. import forward

DT, SEGMENT = 1 / 16, 10


def stingrays(events, subject, norm="frac", dt=DT, segment_size=SEGMENT):
    lists = (events.time[chosen] for chosen in (subject, events.detector_id == 3))
    pair = [EventList(time, gti=events.gti) for time in lists]
    return AveragedCrossspectrum.from_events(*pair, dt, segment_size, norm=norm, silent=True)


def in_band(events, j, n_phi=20):
    return (events.detector_id != 3) & (np.floor((events.phi / np.pi + 0.5) * n_phi) == j)


@pytest.fixture(scope="module")
def spectrum(toy):
    return sp.PolarimetricAveragedCrossspectrum(toy, DT, SEGMENT)


def assert_same(ours, theirs):
    for name in ("freq", "m", "power", "power_err", "unnorm_power"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-8)
    for name in ("pds1", "pds2"):
        np.testing.assert_allclose(getattr(ours, name).power, getattr(theirs, name).power, 1e-8)
    for name in ("phase_lag", "time_lag", "coherence"):
        np.testing.assert_allclose(getattr(ours, name)(), getattr(theirs, name)(), rtol=1e-7)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("norm", ["frac", "abs", "leahy", "none"])
def test_every_band_is_stingrays(toy, norm):
    spectrum = sp.PolarimetricAveragedCrossspectrum(toy, DT, SEGMENT, norm=norm)
    assert_same(spectrum, stingrays(toy, toy.detector_id != 3, norm))
    for j in range(20):
        assert_same(spectrum.band(j), stingrays(toy, in_band(toy, j), norm))


@pytest.mark.parametrize(("dt", "segment_size"), [(0.1, 7.3), (1 / 64, 16), (0.01, 5)])
def test_segments_fall_where_stingrays_do(dt, segment_size):
    events = forward.observe(3, gti=[(0.37, 61.1), (70.003, 71), (80.9, 150)], start=2.1e8)
    ours = sp.PolarimetricAveragedCrossspectrum(events, dt, segment_size, n_phi=4).band(1)
    theirs = stingrays(events, in_band(events, 1, 4), "frac", dt, segment_size)
    np.testing.assert_allclose(ours.power, theirs.power, rtol=1e-8)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "rebin", [lambda s: s.rebin(f=4), lambda s: s.rebin(df=0.25), lambda s: s.rebin_log(0.3)]
)
def test_the_bands_follow_a_rebinning(toy, spectrum, rebin):
    binned, theirs = rebin(spectrum), rebin(stingrays(toy, in_band(toy, 7)))
    assert type(binned) is type(spectrum) and len(spectrum.freq) == 79
    for name in ("freq", "power", "m"):
        np.testing.assert_allclose(getattr(binned.band(7), name), getattr(theirs, name), rtol=1e-8)
    np.testing.assert_allclose(binned.band(7).phase_lag(), theirs.phase_lag(), rtol=1e-6)
    binned.write("a.fits")
    np.testing.assert_array_equal(type(binned).read("a.fits").band(7).power, binned.band(7).power)


@pytest.mark.parametrize("background", [0, 20])
def test_the_noise_of_an_outburst_has_the_closed_form_error(background):
    """In one segment, each part's variance is half the product of the two sides' variances."""
    events = forward.over_background(
        1, lambda t: np.where(t < 200, 4.0, 0.2), background=background, gti=[(0, 800)], rate=50
    )
    spectrum = sp.PolarimetricAveragedCrossspectrum(events, DT, 2, n_phi=2, norm="none")
    counts = 2 * (50 * np.repeat([4.0, 0.2], [100, 300]) + background)  # in a detector's segments
    subject = 2 * (counts + 2 * background * 0.25)  # two detectors, less their background regions
    truth = np.sqrt(np.mean(subject * counts) / 2 / 400)
    errors = spectrum.unnorm_power_err
    assert (errors.real.mean(), errors.imag.mean()) == pytest.approx((truth, truth), rel=0.05)


def test_masks_keep_the_bands_and_arithmetic_is_refused(spectrum):
    cut = spectrum.apply_mask(spectrum.freq > 4)
    np.testing.assert_array_equal(cut.band(2).power, spectrum.band(2).power[40:])
    np.testing.assert_array_equal(cut.pds1.power, spectrum.pds1.power[40:])
    with pytest.raises(sp.UnsupportedOperationError):
        spectrum + spectrum


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits", "a.p", f"a{HEN_FILE_EXTENSION}", "a.pickle"])
def test_caveats_stay_through_a_rebinning_and_a_file(toy, spectrum, name):
    with pytest.warns(sp.PolarimetryWarning, match="are empty") as given:
        found = sp.PolarimetricAveragedCrossspectrum(toy.apply_mask(~in_band(toy, 4)), DT, 4)
    (caveat,) = found.caveats
    assert caveat.code == "empty_angle_bands" and spectrum.caveats == ()
    assert caveat.message in [str(warning.message) for warning in given]
    found.rebin(f=2).write(name)
    assert type(found).read(name).caveats == (caveat,)
    with pytest.raises(AttributeError):
        found.caveats = ()


def test_the_band_is_marked_on_the_cospectrum(spectrum):
    ax = spectrum.plot(freq_interval=(0.9, 1.1))
    assert ax.get_legend().get_texts()[0].get_text() == "0.9-1.1 Hz"


def test_light_curves_are_histograms(toy):
    curves = sp.PhiBandLightcurves(toy, 0.5)
    edges = toy.gti[0, 0] + 0.5 * np.arange(401)
    assert len(curves) == len(list(curves)) == 20
    np.testing.assert_allclose(curves.phi[[0, -1]], np.radians([-85.5, 85.5]))
    for curve, chosen in ((curves[-3], in_band(toy, 17)), (curves.reference, toy.detector_id == 3)):
        np.testing.assert_array_equal(curve.counts, np.histogram(toy.time[chosen], edges)[0])
        np.testing.assert_array_equal(curve.time, edges[1:] - 0.25)


def test_a_weighted_light_curve_has_the_root_of_the_summed_squares(toy):
    weight = np.random.default_rng(1).uniform(0.1, 1, len(toy))
    table = sp.PhiBandLightcurves(forward.with_angles(toy, toy.phi, weight=weight), 2).to_table()
    edges = toy.gti[0, 0] + 2 * np.arange(101)
    squares = np.histogram(toy.time, edges, weights=weight**2 * in_band(toy, 6))[0]
    np.testing.assert_allclose(table["band_6_err"], np.sqrt(squares), rtol=1e-9)


@pytest.mark.parametrize("mode", ["event", "constant", "none", "level2"])
def test_each_spurious_correction_is_its_formula_in_all_three_classes(mode):
    events = forward.observe(
        1, spurious=lambda t, d: 0.05 * np.exp(1j * (t + d)) + 0.03, level2=mode == "level2"
    )
    subject, j, edges = events.detector_id != 3, 13, DT * np.arange(3201)
    count = np.hypot(events.q, events.u) / 2 if mode == "level2" else np.ones(len(events))
    truth = np.histogram(events.time, edges, weights=count * in_band(events, j))[0]
    if mode in ("event", "constant"):
        center = np.radians(-85.5 + 9 * j)
        term = subject * (events.q_sp * np.cos(2 * center) + events.u_sp * np.sin(2 * center)) / 20
        binned = np.sinc(1 / 20) * np.histogram(events.time, edges, weights=term)[0]
        truth -= binned if mode == "event" else term.sum() / truth.size
    options = {"spurious": mode.replace("level2", "event")}
    np.testing.assert_allclose(
        sp.PhiBandLightcurves(events, DT, **options)[j].counts, truth, atol=1e-9
    )
    reference = np.histogram(events.time[~subject], edges)[0]
    one, two = (np.fft.rfft(c.reshape(20, 160) / c.mean())[:, 1:80] for c in (truth, reference))
    cross = 2 * DT / 160 * np.mean(one.conj() * two, axis=0)
    found = sp.PolarimetricAveragedCrossspectrum(events, DT, SEGMENT, **options).band(j).power
    np.testing.assert_allclose(found, cross, rtol=1e-8)
    found = sp.PhiSpectrum(events, (0.9, 1.2), DT, SEGMENT, **options).cross[j]
    assert found == pytest.approx(cross[8:11].mean(), rel=1e-8)


@pytest.mark.parametrize("mode", ["constant", "none"])
def test_level_2_events_say_how_to_get_the_other_modes(mode):
    events = forward.observe(1, spurious=lambda t, d: 0.02, level2=True, rate=5)
    for make in (
        lambda: sp.PhiBandLightcurves(events, DT, spurious=mode),
        lambda: sp.PolarimetricAveragedCrossspectrum(events, DT, SEGMENT, spurious=mode),
        lambda: sp.PhiSpectrum(events, (0.9, 1.1), DT, SEGMENT, spurious=mode),
    ):
        with pytest.raises(sp.InsufficientDataError, match="HENpollevel15"):
            make()


def test_equal_track_weights_change_nothing(toy, spectrum):
    weighted = forward.with_angles(toy, toy.phi, weight=0.4)
    found = sp.PolarimetricAveragedCrossspectrum(weighted, DT, SEGMENT)
    assert_same(found.band(3), spectrum.band(3))
