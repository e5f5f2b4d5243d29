"""The first look on an empty sky, and on a steady source whose background's share varies."""

from pathlib import Path

import numpy as np
import pytest

from stingray_polarimetry import PolarimetricEventList
from stingray_polarimetry.caveats import held
from stingray_polarimetry.look import dilution, source
from stingray_polarimetry.look.steps import look
from stingray_polarimetry.look.verdict import verdict

from .. import forward, sky
from ..cli.test_commands import run
from ..cli.test_look import Page


def eclipse(time):
    return np.abs(time - 0.5) > 0.2


def flare(time):
    return np.where(np.abs(time - 0.5) < 0.02, 1, 0.01)


def read(folder, **options):
    options = {"radius": 60, "center": sky.position(), "modfactor": 1} | options
    with held():
        return PolarimetricEventList.from_ixpe(folder, **options)


def test_an_empty_sky_is_no_source_on_the_page_and_the_terminal(capsys):
    assert run("look", [sky.observation("empty", 1, 0, 300)]) == 0
    page = Page("pollook.html")
    printed = capsys.readouterr().out
    assert "Verdict:     No source" in printed and "where empty sky would give" in page.text
    assert "No change" not in printed + page.text and len(page.images) == 1
    assert "runs off the detector" in page.text and "too little is subtracted" not in page.text


@pytest.mark.parametrize(
    ("counts", "image", "options", "is_source"),
    [
        (0, sky.point, {}, False),
        (0, sky.point, {"center": None}, False),
        (0, sky.point, {"radius": 200}, False),
        (15, sky.point, {}, False),
        (50_000, sky.point, {"center": sky.position(150)}, False),
        (200, sky.point, {}, True),
        (3000, sky.disc(120), {}, True),
        (20_000, sky.disc(280), {"background": (150, 300)}, True),
    ],
)
def test_a_source_is_told_from_empty_sky(counts, image, options, is_source):
    events = read(sky.observation("field", 2, counts, 200, image=image), **options)
    assert (source.why_no_source(events) is None) == is_source
    assert source.background_holds_source(events) == ("background" in options)


def test_a_region_file_that_leaves_the_source_out_has_none():
    center = f"{sky.CENTER.real},{sky.CENTER.imag}"
    Path("around.reg").write_text(f"circle({center},90)\n-circle({center},50)")
    folder = sky.observation("field", 2, 3000, 200)
    assert source.why_no_source(read(folder, region="around.reg", radius=None, center=None))


def test_a_saved_list_is_judged_by_its_background_or_said_to_be_in_doubt():
    folder = sky.observation("empty", 1, 0, 300)
    read(folder, background=(150, 300)).write("with.fits")
    assert source.why_no_source(PolarimetricEventList.read("with.fits"))
    read(folder).write("without.fits")
    assert source.may_be_empty_sky(PolarimetricEventList.read("without.fits"))


@pytest.mark.parametrize(
    ("background", "options", "matters"),
    [(50, {}, False), (50, {"flux": eclipse}, True), (1000, {"flare": flare}, True)],
)
def test_the_background_is_judged_where_its_share_is_largest(background, options, matters):
    folder = sky.observation("field", 1, 15_000, background, stokes=0.05, **options)
    events = read(folder, background=(150, 300))
    assert events.background_fraction < 0.01 and dilution.background_matters(events) == matters


def test_an_eclipse_over_a_small_background_is_no_change(capsys):
    folder = sky.observation("eclipsed", 1, 50_000, 280, stokes=0.6, flux=eclipse)
    assert run("look", [folder, "--modfactor", "1"]) == 0
    printed = capsys.readouterr().out
    assert "Background:  0.9%" in printed or "Background:  1.0%" in printed
    assert "Verdict:     No change" in printed


def test_an_eclipse_over_a_background_that_is_left_in_is_put_in_doubt(capsys):
    folder = sky.observation("eclipsed", 1, 5000, 1000, stokes=0.6, flux=eclipse)
    assert run("look", [folder, "--modfactor", "1", "--no-background"]) == 0
    assert "which is not subtracted, could explain it" in capsys.readouterr().out
    assert "which is not subtracted, could explain it" in Page("pollook.html").text


@pytest.mark.parametrize(
    ("options", "is_doubted"),
    [
        ({"flare": lambda time: np.where(eclipse(time), 0.02, 1)}, True),
        ({"stokes": lambda time: np.where(eclipse(time), 0.5, 0.1)}, False),
        (
            {
                "flux": lambda time: np.where(eclipse(time), 1, 0.4),
                "stokes": lambda time: np.where(eclipse(time), 0.5, 0.5j),
            },
            False,
        ),
    ],
)
def test_only_a_change_that_follows_the_rate_at_one_angle_is_put_in_doubt(options, is_doubted):
    background = 6000 if "flare" in options else 10
    events = read(sky.observation("field", 1, 6000, background, **{"stokes": 0.5} | options))
    words = str(verdict(look(events)))
    assert words.startswith("The polarisation changes") and ("background" in words) == is_doubted


def test_a_pulse_over_a_background_is_put_in_doubt():
    def diluted(time, energy):
        return 0.5 * (1 - 0.4 / forward.pulsed(0.35)(time)) + 0j

    events = forward.observe(1, forward.pulsed(0.35), diluted, gti=[(0, 600)], rate=30)
    assert "background, which is not subtracted" in verdict(look(events)).detail
