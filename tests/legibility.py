"""What would make a figure hard to read in a journal, which shrinks it and prints it in grey."""

import itertools
from unittest import mock

from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch
from matplotlib.text import Text

ONE_COLUMN, TWO_COLUMNS, PAGE_HEIGHT = 88, 180, 230  # mm
SMALLEST = 6  # points
SUPERSCRIPT = 0.7  # of the size of its text


def drawn_texts(figure):
    """Only those that are drawn: axes also keep labels for ticks that are out of view."""
    texts = {}
    draw = Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            texts[text] = text.get_window_extent(renderer)
        draw(text, renderer)

    with mock.patch.object(Text, "draw", record):
        figure.draw_without_rendering()
    return texts


def printed_size(text, scale):
    """In points."""
    return text.get_fontsize() * scale * (SUPERSCRIPT if "^{" in text.get_text() else 1)


def look_in_grey(handle):
    """All that tells a series from others without colour; or None for a shaded area."""
    if isinstance(handle, ErrorbarContainer):
        handle = handle.lines[0]
    if isinstance(handle, Line2D):
        is_open = str(handle.get_markerfacecolor()) in ("white", "none")
        # get_linestyle() calls every pattern of one's own "--".
        return (
            handle.get_marker(),
            is_open,
            handle.get_linestyle(),
            str(handle._unscaled_dash_pattern),
        )
    if isinstance(handle, StepPatch):
        return "steps", handle.get_linestyle()
    if isinstance(handle, BarContainer):
        return "bars", handle[0].get_hatch()
    return None


def alike_in_grey(ax):
    """The pairs of labelled series that differ by colour alone."""
    series = zip(*ax.get_legend_handles_labels(), strict=True)
    looks = [(label, look_in_grey(handle)) for handle, label in series]
    for (label, look), (other_label, other_look) in itertools.combinations(looks, 2):
        if look is not None and look == other_look:
            yield label, other_label


def faults(figure, width=ONE_COLUMN):
    """A sentence for each, when the figure is printed so many millimetres wide."""
    scale = width / 25.4 / figure.get_figwidth()
    found = []
    if 25.4 * scale * figure.get_figheight() > PAGE_HEIGHT:
        found.append("taller than a page")
    texts = drawn_texts(figure)
    page = figure.bbox.padded(1)
    for text, box in texts.items():
        if printed_size(text, scale) < SMALLEST:
            found.append(f"too small: {text.get_text()}")
        if not (page.contains(*box.min) and page.contains(*box.max)):
            found.append(f"cut off: {text.get_text()}")
        if text.get_rasterized() or (text.axes and text.axes.get_rasterized()):
            found.append(f"rasterised: {text.get_text()}")
    upright = [text for text in texts if text.get_rotation() % 90 == 0]  # whose boxes are tight
    for one, other in itertools.combinations(upright, 2):
        if texts[one].padded(-1).overlaps(texts[other].padded(-1)):
            found.append(f"overlap: {one.get_text()} and {other.get_text()}")
    for ax in figure.axes:
        found += [f"alike in grey: {one} and {other}" for one, other in alike_in_grey(ax)]
    return found
