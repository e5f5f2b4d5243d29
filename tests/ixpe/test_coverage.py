"""Files that were cut on the sky, and fields with no source."""

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry import PolarimetricEventList
from stingray_polarimetry.caveats import held

from .. import sky

ANNULUS = np.pi * (300**2 - 150**2)
WHOLE = np.pi * 60**2 / ANNULUS
CUTS = {
    "a circle": lambda z, _: abs(z) < 210,
    "a circle that takes a thin ring": lambda z, _: abs(z) < 290,
    "a circle off centre": lambda z, _: abs(z - 70 - 40j) < 260,
    "a turned box": lambda z, _: (
        np.maximum(*np.abs([(z * 1j**0.4).real, (z * 1j**0.4).imag])) < 230
    ),
    "a ring taken out": lambda z, _: (abs(z) < 200) | (abs(z) > 225),
    "a strip taken out": lambda z, _: abs(z.real - 180) > 25,
    "two holes": lambda z, _: (abs(z - 220) > 60) & (abs(z + 200j) > 70),
    "a wedge": lambda z, _: (abs(z) < 100) | (abs(np.angle(z) - 1) > 0.6),
    "each detector its own": lambda z, detector: abs(z) < (190, 250, 999)[detector - 1],
    "half of the source's circle": lambda z, _: (z.real > 0) | (abs(z) > 100),
    "the source's circle, smaller": lambda z, _: (abs(z) < 40) | (abs(z) > 150),
}


def read(folder, **options):
    options = {"radius": 60, "center": sky.position(), "background": (150, 300)} | options
    with held() as caught:
        events = PolarimetricEventList.from_ixpe(folder, modfactor=1, **options)
    return events, {caveat.code: caveat.message for caveat in caught}


def true_background(keep, count):
    """What a cut leaves of the background's events in the source's circle."""
    places = sky.disc(60)(100_000, np.random.default_rng(0))
    return count * np.mean([keep(places, detector) for detector in (1, 2, 3)])


@pytest.mark.parametrize("cut", CUTS)
def test_the_background_is_scaled_by_the_area_that_a_cut_leaves(cut):
    events, warned = read(sky.observation("cut", 1, 1500, 1200, CUTS[cut]))
    assert list(warned) == ["region_partly_covered"]
    found = events.background_fraction * len(events)
    assert found == pytest.approx(true_background(CUTS[cut], 1200), rel=0.04)


def test_a_cut_file_gives_the_sources_own_polarisation():
    events, warned = read(sky.observation("cut", 2, 6000, 4500, CUTS["a circle"]))
    assert "cover only 32% of the background region" in warned["region_partly_covered"]
    assert events.background_fraction == pytest.approx(0.44, abs=0.015)
    mean = events.polarization()
    assert mean.q == pytest.approx(0.4, abs=3 * mean.q_err) and mean.q_err < 0.03


def test_a_cut_shows_in_a_sparse_background():
    events, warned = read(sky.observation("cut", 1, 300, 10, CUTS["a circle"]))
    assert list(warned) == ["region_partly_covered"]
    assert events.background_fraction * len(events) == pytest.approx(10, rel=0.35)


@pytest.mark.parametrize("background", [0.5, 5, 50, 1000])
def test_an_uncut_file_keeps_the_ratio_of_the_regions(background):
    events, warned = read(sky.observation("whole", 3, 100, background))
    assert not warned and events.provenance["background"][0].endswith(f"by {WHOLE:.4g}")


@pytest.mark.parametrize(
    ("keep", "cause"),
    [
        (lambda z, _: abs(z) < 100, "holds no events, as when a file is cut"),
        (lambda z, detector: (abs(z) < 100) | (detector != 2), "no events of .*det2"),
    ],
)
def test_a_file_cut_to_the_source_is_refused(keep, cause):
    with pytest.raises(sp.PolarimetryError, match=cause):
        read(sky.observation("cut", 1, 500, 100, keep))


def test_a_users_own_scale_is_checked_against_the_events(tmp_path):
    folder = sky.observation("cut", 1, 1500, 600, CUTS["a circle"])
    ring = tmp_path / "ring.reg"
    ring.write_text(f"annulus({sky.CENTER.real},{sky.CENTER.imag},{150 / 2.6},{300 / 2.6})")
    source, _ = read(folder, background=None)
    other, _ = read(folder, background=None, radius=None, center=None, region=ring)
    source.with_background(other, 60**2 / (210**2 - 150**2))
    with pytest.warns(sp.PolarimetryWarning, match=r"cover give 0\.1[67]"):
        source.with_background(other, WHOLE)


@pytest.mark.parametrize(
    ("source", "image", "is_empty"),
    [(0, sky.point, True), (150, sky.point, False), (3000, sky.disc(150), False)],
)
def test_the_search_for_the_centre_says_if_there_is_no_source(source, image, is_empty):
    folder = sky.observation("field", 1, source, 200, image=image)
    assert ("no_source" in read(folder, center=None, background=None)[1]) == is_empty
