"""The values in the files, against sums made here."""

import numpy as np
import pytest
from astropy.io import fits

import stingray_polarimetry as sp

from ..forward import IXPE_MJDREF

pytestmark = pytest.mark.filterwarnings("ignore:found no arf")
LIVE = {1: 0.9, 2: 0.8}
GTI = [[0, 400], [600, 1000]]
SPIN = sp.Ephemeris(0, 0.25)


def make(seed=1, size=20_000, weighted=False, **changes):
    """Two detectors, and a pulse that is brighter in the first half of each 4 s."""
    rng = np.random.default_rng(seed)
    time = rng.uniform(0, 800, size)
    time[time >= 400] += 200
    time[(time % 4 >= 2) & (rng.random(size) < 0.5)] -= 2
    pi = rng.integers(50, 200, size)
    columns = {
        "phi": rng.uniform(-1.5, 1.5, size),
        "pi": pi,
        "energy": 0.04 * pi + 0.02,
        "mu": 0.3,
        "weight": rng.uniform(0.1, 1, size) if weighted else None,
        "detector_id": rng.integers(1, 3, size),
        "gti": GTI,
        "mjdref": IXPE_MJDREF,
        "live_fraction": LIVE,
    }
    given = {name: value for name, value in (columns | changes).items() if value is not None}
    return sp.PolarimetricEventList(time, **given)


def read(path):
    with fits.open(path, memmap=False) as hdus:
        hdus.verify("exception")
        return hdus["SPECTRUM"].data, hdus["SPECTRUM"].header


def counts_in(path):
    data, header = read(path)
    return data["RATE"] * header["EXPOSURE"]


def histogram(events, chosen, values=None):
    return np.bincount(events.pi[chosen], None if values is None else values[chosen], 375)


@pytest.fixture(scope="module")
def events():
    return make()


@pytest.mark.parametrize("weighted", [False, True])
def test_the_whole_observation(tmp_path, weighted):
    events = make(weighted=weighted, size=5000 + 5000 * weighted)
    paths = sp.write_spectra(events, tmp_path / "a")
    assert sorted(paths) == sorted(tmp_path.iterdir()) and len(paths) == 7
    w = events.weight if weighted else np.ones(len(events))
    own = events.detector_id == 2
    norm = histogram(events, own, w)[50:200] / histogram(events, own, w**2)[50:200] / 640
    factors = {"I": 1, "Q": 2 * np.cos(2 * events.phi), "U": 2 * np.sin(2 * events.phi)}
    for number, (name, x) in enumerate(factors.items()):
        data, header = read(tmp_path / f"a_du2_{name}.pha")
        assert np.allclose(data["RATE"][50:200], norm * histogram(events, own, w * x)[50:200])
        variance = histogram(events, own, (w * x) ** 2)[50:200]
        assert np.allclose(data["STAT_ERR"][50:200], norm * np.sqrt(variance))
        assert np.flatnonzero(data["QUALITY"] == 0).tolist() == list(range(50, 200))
        assert header["XFLT0001"] == f"Stokes:{number}"
        assert header["EXPOSURE"] == pytest.approx(640)


def test_a_bright_bin_has_less_live_time(tmp_path, events):
    sp.write_spectra(events, tmp_path / "a", bins=sp.PulseProfile(events, SPIN, 2))
    for detector, live in LIVE.items():
        own = events.detector_id == detector
        for index in (0, 1):
            chosen = own & (events.time % 4 // 2 == index)
            path = tmp_path / f"a_bin0{index}_du{detector}_I.pha"
            dead = (1 - live) * 800 * chosen.sum() / own.sum()
            assert read(path)[1]["EXPOSURE"] == pytest.approx(400 - dead)
            assert np.allclose(counts_in(path), histogram(events, chosen))


@pytest.mark.parametrize(
    "options",
    [
        {"by": "time", "bins": 3},
        {"by": "time", "bins": "blocks"},
        {"by": "rate", "bins": 2, "dt": 2},
        {"by": "hardness", "bins": 2},
        {"by": SPIN, "bins": [-0.1, 0.2, 0.5]},
        {"by": sp.BinaryOrbit(0.004, 1, IXPE_MJDREF), "bins": 2},
        {"by": lambda time, energy: np.sin(time / 50), "bins": 2},
    ],
)
def test_each_kind_of_bin_holds_the_events_of_its_good_time(tmp_path, events, options):
    sp.BinnedPolarization(events, **options).write(tmp_path / "bins.fits")
    bins = sp.BinnedPolarization.read(tmp_path / "bins.fits")
    sp.write_spectra(events, tmp_path / "a", bins=bins)
    last = bins.center.size - 1
    gti = bins.gti(last)
    chosen = (np.searchsorted(gti.ravel(), events.time, "right") % 2 == 1) & (
        events.detector_id == 1
    )
    path = tmp_path / f"a_bin0{last}_du1_I.pha"
    assert np.allclose(counts_in(path), histogram(events, chosen))
    assert read(path)[1]["ONTIME"] == pytest.approx(np.diff(gti).sum())


def test_a_background_region(tmp_path, events):
    sky = make(2, 4000)
    sp.write_spectra(events.with_background(sky, 0.125), tmp_path / "a")
    _, header = read(tmp_path / "a_du1_Q.pha")
    _, other = read(tmp_path / header["BACKFILE"])
    assert header["BACKSCAL"] / other["BACKSCAL"] == pytest.approx(0.125)
    assert other["EXPOSURE"] == header["EXPOSURE"] == pytest.approx(720)
    expected = histogram(sky, sky.detector_id == 1, sky.q)
    assert np.allclose(counts_in(tmp_path / header["BACKFILE"]), expected)
    expected = histogram(events, events.detector_id == 1, events.q)
    assert np.allclose(counts_in(tmp_path / "a_du1_Q.pha"), expected)


def test_with_a_background_each_detector_has_its_own_bins_of_rate(tmp_path, events):
    net = events.with_background(make(2, 10), 1e-6)
    sp.write_spectra(
        net, tmp_path / "a", bins=sp.BinnedPolarization(net, "rate", [0, 30, 99], dt=2)
    )
    for own, other in ((1, 2), (2, 1)):
        is_other = events.detector_id == other
        time_bin = (events.time // 2).astype(int)
        is_high = np.bincount(time_bin[is_other], minlength=500) / 2 / is_other.mean() >= 30
        path = tmp_path / f"a_bin01_du{own}_I.pha"
        assert read(path)[1]["ONTIME"] == pytest.approx(2 * is_high.sum())
        assert np.allclose(counts_in(path), histogram(events, ~is_other & is_high[time_bin]))


def test_the_off_pulse_range_is_the_background(tmp_path, events):
    spin = sp.Ephemeris.from_phases(events.time, events.time / 4 % 1)
    fold = sp.PulseProfile(
        events, spin, [0, 0.25, 0.5], off_pulse=(0.6, 0.9), energy_edges=[3, 4, 5]
    )
    sp.write_spectra(events.with_background(make(2, 100), 0.1), tmp_path / "a", bins=fold)
    _, header = read(tmp_path / "a_bin00_du1_I.pha")
    path = tmp_path / header["BACKFILE"]
    own = events.detector_id == 1
    chosen = own & (np.abs(events.time / 4 % 1 - 0.75) < 0.15)
    assert np.allclose(counts_in(path), histogram(events, chosen))
    assert read(path)[1]["EXPOSURE"] == pytest.approx(240 - 80 * chosen.sum() / own.sum(), 1e-4)
    assert read(path)[1]["BACKSCAL"] == header["BACKSCAL"]


def test_a_bin_in_a_gap_has_no_files(tmp_path, events):
    with pytest.warns(sp.PolarimetryWarning, match="under two events"):
        bins = sp.BinnedPolarization(events, "time", [0, 450, 550, 1000])
    with pytest.warns(sp.PolarimetryWarning, match="1 of the 3 bins have no good time"):
        paths = sp.write_spectra(events.select(detectors=2), tmp_path / "a", bins=bins)
    assert [path.name for path in paths if path.suffix == ".xcm"] == ["a_bin00.xcm", "a_bin02.xcm"]


def test_cuts_in_energy_mark_channels_bad(tmp_path, events):
    def good(some):
        sp.write_spectra(some, tmp_path / "a")
        return np.flatnonzero(read(tmp_path / "a_du1_U.pha")[0]["QUALITY"] == 0).tolist()

    assert good(make(size=60).select(energy=(3, 6))) == list(range(75, 150))
    in_range = events.select(energy=(2, 8))
    masked = in_range.apply_mask((in_range.pi < 70) | ((in_range.pi >= 90) & (in_range.pi < 120)))
    assert good(masked) == [*range(50, 70), *range(90, 120)]
    smooth = make(pi=None, energy=np.linspace(2, 8, 20_000))
    assert good(smooth.select(energy=(3.01, 5.99))) == list(range(76, 149))


def test_either_pi_or_energy_gives_the_channel(tmp_path, events):
    for changes in ({"pi": None}, {"energy": None}, {"energy": np.full(20_000, 3.0)}):
        sp.write_spectra(make(**changes), tmp_path / "a")
        expected = histogram(events, events.detector_id == 1)
        assert np.allclose(counts_in(tmp_path / "a_du1_I.pha"), expected)
    with pytest.raises(sp.InsufficientDataError, match="pi or an energy"):
        sp.write_spectra(make(pi=None, energy=None), tmp_path / "a")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"live_fraction": None}, "dead time of DU1, DU2 is unknown"),
        ({"weighted": True}, "under 10 events"),
        ({"provenance": {"angle_frame": [{"model": "rvm", "fit": "a"}]}}, "derotated"),
        ({"header": fits.Header({"ONTIME": 5000.0}).tostring()}, "a part of an observation"),
    ],
)
def test_doubtful_events_get_a_warning(tmp_path, changes, words):
    with pytest.warns(sp.PolarimetryWarning, match=words):
        sp.write_spectra(make(size=500, **changes), tmp_path / "a")


def test_refusals(tmp_path, events):
    fold = sp.PulseProfile(events, SPIN, 2)
    deorbited = make(provenance={"binary_orbit": {}})
    cases = [
        (make(2), fold, "other events"),
        (events.shift(0.5), fold, "another clock"),
        (deorbited, fold, "deorbit"),
        (events, sp.PulseProfile(events.select(time=(0, 300)), SPIN, 2), "only a part"),
        (events.select(energy=(2, 5)), sp.BinnedPolarization(events, "rate", 2), "selection"),
        (events, sp.BinnedPolarization(events, "energy", 2), "bins of energy"),
        (events, sp.BinnedPolarization(events, lambda time, energy: energy, 2), "no good time"),
        (events, sp.BinnedPolarization(events, "time", 800), "5,600 files"),
        (events, 16, "must be a BinnedPolarization"),
        (make(provenance={"cut_in_phase": True}), None, "exposure is unknown"),
        (make(mission="extp"), None, "extp"),
    ]
    for given, bins, words in cases:
        with pytest.raises(sp.PolarimetryError, match=words):
            sp.write_spectra(given, tmp_path / "a", bins=bins)
    assert list(tmp_path.iterdir()) == []
