"""Figures as a journal prints them. The long validation draws every kind."""

import matplotlib.pyplot as plt
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.support import plotting

from .. import legibility
from ..released import freeze
from ..released.test_stored import stored_variant


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def stored(name):
    if hasattr(sp, name):
        return getattr(sp, name).read(freeze.STORED / "format_3" / f"{name}.fits")
    return stored_variant(freeze.STORED / "release_0.2.0", name)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("components by energy", "plot"),
        ("bins of energy", "plot_contours"),
        ("FluxComponents", "plot"),
        ("PulseProfile", "plot_qu"),
        ("ReinjectionStudy", "plot"),
    ],
)
def test_a_figure_is_legible_in_one_column_and_in_grey(name, method):
    settings = plt.rcParams.copy()
    figure = plotting.figure_of(getattr(stored(name), method)())
    assert legibility.faults(figure) == []
    assert plt.rcParams == settings


def test_a_long_legend_and_a_long_note_make_room_for_each_other():
    (ax,) = plotting.panels(None, 1)
    for index in range(4):
        ax.plot([0, index], linestyle=plotting.line_of(index), label=f"A long name, number {index}")
    plotting.note_above(ax, "A note that is too long for one line. " * 2)
    plotting.legend_above(ax, 4)
    assert legibility.faults(ax.figure) == []


def test_each_kind_of_fault_is_noticed():
    figure, ax = plt.subplots(figsize=(6.4, 20))
    for color in ("red", "green"):
        ax.plot([0, 1], color=color, label=color)
        ax.text(0.5, 0.5, color, rasterized=True)
    figure.text(0.99, 0.5, "past the edge")
    kinds = {fault.partition(":")[0] for fault in legibility.faults(figure)}
    assert kinds == {
        "taller than a page",
        "too small",
        "cut off",
        "rasterised",
        "overlap",
        "alike in grey",
    }
