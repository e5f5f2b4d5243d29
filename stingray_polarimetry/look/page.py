"""Draw the figures, and write one HTML file that needs nothing else."""

import base64
import io
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import jinja2
import matplotlib.pyplot as plt

from .._version import __version__
from ..support.plotting import figure_of
from .cautions import cautions
from .report import FALSE_ALARM, Picture, Section, answers
from .verdict import verdict

_DPI = 130


class Image(NamedTuple):
    """A drawn figure."""

    caption: str
    png: str  # in base 64
    width: int
    height: int
    command: str
    python: str


def _image(picture: Picture, selection: Sequence[str]) -> Image:
    """Draw a picture, and close the figures that this opened even if it fails."""
    open_before = set(plt.get_fignums())
    buffer = io.BytesIO()
    try:
        figure = figure_of(picture.draw())
        figure.savefig(buffer, format="png", dpi=_DPI)
    finally:
        for number in set(plt.get_fignums()) - open_before:
            plt.close(number)
    width, height = (int(_DPI * inches) for inches in figure.get_size_inches())
    command = shlex.join([picture.command, *selection, *map(str, picture.options)])
    png = base64.b64encode(buffer.getvalue()).decode()
    return Image(picture.caption, png, width, height, command, picture.python)


def render(title: str, summary: str, sections: list[Section], selection: Sequence[str]) -> bytes:
    """The page. ``selection`` is the words that give any command these same events."""
    doubts = cautions(sections)  # before any figure can fail, which changes no verdict
    images: list[list[Image]] = []
    for section in sections:
        images.append([])
        for picture in section.pictures:
            with section.attempt("A figure"):
                images[-1].append(_image(picture, selection))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found = answers(sections)
    page = environment.get_template("page.html").render(
        title=title,
        summary=summary,
        verdict=verdict(sections),
        cautions=doubts,
        answers=found,
        sections=sections,
        images=images,
        false_alarm=FALSE_ALARM,
        version=__version__,
    )
    return page.encode("utf-8", "backslashreplace")  # a file's name need not be valid text
