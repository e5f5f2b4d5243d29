"""Draw the figures, and write one HTML file that needs nothing else."""

import base64
import io
import itertools
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import jinja2
import matplotlib.pyplot as plt

from .._version import __version__
from ..support.plotting import figure_of
from . import phrases, table, unsearched
from .captions import Caption
from .cautions import cautions
from .report import FALSE_ALARM, Picture, Section
from .verdict import verdict

_DPI = 160  # sharp on a phone and on paper


class Image(NamedTuple):
    """A drawn figure."""

    number: int
    caption: Caption
    png: str  # in base 64
    width: int
    height: int
    command: list[str]  # its words, quoted for a shell
    python: str


def _image(picture: Picture, number: int, selection: Sequence[str]) -> Image:
    """Draw a picture, and close the figures that this opened even if it fails."""
    open_before = set(plt.get_fignums())
    buffer = io.BytesIO()
    try:
        figure = figure_of(picture.draw())
        figure.savefig(buffer, format="png", dpi=_DPI)
    finally:
        for opened in set(plt.get_fignums()) - open_before:
            plt.close(opened)
    width, height = (int(_DPI * inches) for inches in figure.get_size_inches())
    command = [shlex.quote(str(word)) for word in (picture.command, *selection, *picture.options)]
    png = base64.b64encode(buffer.getvalue()).decode()
    return Image(number, picture.caption, png, width, height, command, picture.python)


def render(title: str, summary: str, sections: list[Section], selection: Sequence[str]) -> bytes:
    """The page. ``selection`` is the words that give any command these same events."""
    doubts = cautions(sections)  # before any figure can fail, which changes no verdict
    left_out = unsearched.all_of(sections)
    images: list[list[Image]] = []
    count = itertools.count(1)
    for section in sections:
        images.append([])
        for picture in section.pictures:
            with section.attempt("A figure"):
                images[-1].append(_image(picture, next(count), selection))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    numbers = {image.caption: image.number for group in images for image in group}
    page = environment.get_template("page.html").render(
        title=title,
        summary=summary,
        verdict=verdict(sections),
        cautions=doubts,
        tests=table.rows_of_tests(sections, numbers),
        facts=table.rows_of_facts(sections, numbers),
        unsearched=left_out,
        sections=sections,
        images=images,
        false_alarm=FALSE_ALARM,
        phrases=phrases,
        version=__version__,
    )
    return page.encode("utf-8", "backslashreplace")  # a file's name need not be valid text
