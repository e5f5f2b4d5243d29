"""Background regions: their events, their areas, and what can be wrong with them."""

from pathlib import Path

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry import PolarimetricEventList

from .. import forward, obssim, products
from ..conftest import needs, needs_flight_data

SOURCE = "circle(310,295,20)"


def field(share=0.8, reach=280):
    """A file in which a share of the events is spread evenly, and the places of all."""
    rows, rng = products.level2_rows(1, rate=400), np.random.default_rng(5)
    spread = rng.random(rows["X"].size) < share
    for name in "XY":
        rows[name][spread] = rng.uniform(300 - reach, 300 + reach, spread.sum())
    products.level2("a.fits", 1, rows)
    return rows["X"].astype("f4") + 1j * rows["Y"].astype("f4")


def read(source, background):
    Path("source.reg").write_text(source)
    if isinstance(background, str):
        Path("background.reg").write_text(background)
        background = "background.reg"
    return PolarimetricEventList.from_ixpe("a.fits", region="source.reg", background=background)


def lens(radius, distance):
    """The overlap of two equal circles."""
    return 2 * radius**2 * np.arccos(distance / 2 / radius) - distance / 2 * np.sqrt(
        4 * radius**2 - distance**2
    )


def near(points, x, y, radius):
    return np.abs(points - complex(x, y)) < radius


def ring(points):
    return near(points, 310, 295, 100) & ~near(points, 310, 295, 50)


CASES = {
    "an annulus": (SOURCE, (130, 260), ring, 400 / 7500),
    "an excluded shape": (
        SOURCE,
        "annulus(310,295,50,100)\n-circle(385,295,15)",
        lambda p: ring(p) & ~near(p, 385, 295, 15),
        400 / (7500 - 225),
    ),
    "a circle around the source": (
        SOURCE,
        "circle(310,295,80)",
        lambda p: near(p, 310, 295, 80) & ~near(p, 310, 295, 20),
        400 / 6000,
    ),
    "shapes that overlap": (
        SOURCE,
        "circle(380,290,30)\ncircle(380,320,30)",
        lambda p: near(p, 380, 290, 30) | near(p, 380, 320, 30),
        400 * np.pi / (1800 * np.pi - lens(30, 30)),
    ),
    "a source region with a hole": (
        f"{SOURCE}\n-box(320,295,4,5,30)",
        (130, 260),
        ring,
        (400 - 20 / np.pi) / 7500,
    ),
    "one file for both": (
        *[f"{SOURCE}\nannulus(310,295,50,100) # background"] * 2,
        ring,
        400 / 7500,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_area_ratio_and_the_events_are_the_regions(case):
    source, background, inside, scale = CASES[case]
    points, events = field(), read(source, background)
    assert events.background_fraction * len(events) == pytest.approx(
        scale * inside(points).sum(), 1e-3
    )


@pytest.mark.parametrize(
    ("source", "background", "cause"),
    [
        (SOURCE, SOURCE, "no area on the image outside"),
        (SOURCE, "circle(900,900,20)", "no area on the image"),
        (SOURCE, "circle(350.01,295,0.01)", "holds no events"),
        (SOURCE, "-circle(380,295,10)", "includes no shape"),
        (SOURCE, (300, 150), "rise from low to high"),
        ("-circle(380,295,10)", (150, 300), "needs a source region"),
    ],
)
def test_a_region_that_cannot_serve_is_named(source, background, cause):
    field()
    with pytest.raises(sp.PolarimetryError, match=cause):
        read(source, background)


def test_a_region_off_the_detector_or_full_of_wings_is_named():
    field()
    with pytest.warns(sp.PolarimetryWarning, match="runs off the detector"):
        read(SOURCE, (150, 450))
    field(share=0.05)
    with pytest.warns(sp.PolarimetryWarning, match="own wings"):
        read(SOURCE, (150, 300))


@needs_flight_data
def test_cen_x3s_background_share(cen_x3):
    options = {"radius": 60, "center": forward.CEN_X3_CENTER, "background": (150, 300)}
    events = PolarimetricEventList.from_ixpe(forward.DATA / "01006501", **options)
    assert events.background_fraction == pytest.approx(0.024, abs=5e-4)
    assert events.provenance["dropped"] == cen_x3.provenance["dropped"]
    np.testing.assert_array_equal(events.time, cen_x3.time)


@needs("ixpeobssim")
@pytest.mark.chain
def test_bins_agree_with_ixpeobssims_subtracted_cubes(tmp_path):
    paths = obssim.simulate(tmp_path, 2000, obssim.OVER_BACKGROUND)
    times, energies = (
        (obssim.epoch(paths) + np.array([0, 900, 2000])).tolist(),
        [2.0, 3.0, 4.0, 8.0],
    )
    options = {"radius": 60, "center": (45, 45), "background": (150, 300)}
    events = PolarimetricEventList.from_ixpe(paths, **options)
    truth, errors = obssim.subtracted(paths, times, energies)
    worst = 0
    for index in range(2):
        some = events.select(time=times[index : index + 2])
        binned = sp.BinnedPolarization(some, "energy", energies, mu_weighted=False)
        misses = (binned.q + 1j * binned.u - truth[index]) / errors[index].real
        worst = max(worst, np.abs(misses.view(float)).max())
    for index in range(3):
        some = events.select(energy=energies[index : index + 2])
        binned = sp.BinnedPolarization(some, "time", times, mu_weighted=False)
        misses = (binned.q + 1j * binned.u - truth[:, index]) / errors[:, index].real
        worst = max(worst, np.abs(misses.view(float)).max())
    print(f"background {events.background_fraction:.0%}; largest miss {worst:.3f} of the error")
    assert events.background_fraction > 0.1 and worst < 0.2
