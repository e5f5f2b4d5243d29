import base64
import html
import io
import json
import os
import re
import shlex
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import stingray_polarimetry as sp

from .. import forward
from ..conftest import needs_flight_data
from .test_commands import run

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
ODD_NAME = "it's <img src=x onerror=alert(1)> $HOME & {{ 7*7 }}"
# Runs in a frame round the page, whose own policy allows no script.
PROBE = """<iframe src="{page}" width="{width}" height="900" onload="
const page = this.contentDocument, canvas = document.createElement('canvas');
const all = selector => [...page.querySelectorAll(selector)];
const figures = all('figure img').map(image => {{
  const pen = canvas.getContext('2d');
  pen.clearRect(0, 0, 300, 150);
  pen.drawImage(image, 0, 0, 300, 150);
  const shades = new Set(new Uint32Array(pen.getImageData(0, 0, 300, 150).data.buffer)).size;
  return [image.naturalWidth, image.width, shades];
}});
const room = page.documentElement.clientWidth;
const tooWide = all('html, body, body *')
  .filter(one => one.getBoundingClientRect().right > room || one.scrollWidth > one.clientWidth + 1)
  .map(one => one.tagName);
const targets = all('a').map(link => page.getElementById(link.hash.slice(1))?.offsetHeight ?? 0);
document.body.textContent = JSON.stringify({{figures, tooWide, targets}});
"></iframe>"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.source = Path(path).read_text("utf-8")
        self.feed(self.source)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    @property
    def commands(self):
        found = re.findall("<code>(.*?)</code>", self.source, re.DOTALL)
        return [shlex.split(html.unescape(re.sub("</?span>", "", one))) for one in found]

    @property
    def images(self):
        return [attributes["src"] for tag, attributes in self.tags if tag == "img"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "demo.html"
    assert run("look", ["--demo", "-o", str(path)]) == 0
    return path


def observation(name, **options):
    source = sp.VariableSource(sp.Pulsation(0.6, rms=0.3), pd=0.3)
    sp.write_observation(sp.simulate_observation(source, 1500, 15, rng=1, **options), name)
    return name


def test_the_demo_finds_its_truth_and_needs_no_network(demo):
    page = Page(demo)
    assert page.text.index("The polarisation changes") < page.text.index("Events:")
    for answer in ("steadily? Yes", "fast variations? Yes", "the flux does? Not seen"):
        assert answer in page.text
    assert "of the 1.23 s pulse" in page.text and "true period" not in page.text
    rate, error = map(float, re.search(r"rate (\S+) ± (\S+) deg/day", page.text).groups())
    assert abs(rate - 120) < 3 * error
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert len(page.images) == len(page.commands) == 13 and not plt.get_fignums()


def test_the_demo_explains_every_abbreviation(demo):
    text = Page(demo).text
    body, _, terms = text[text.index("The polarisation changes") :].rpartition(" Terms ")
    used = set(re.findall(r"\b(?:[A-Z]{2,}\d*|\w+_\w+|chi2|rms)\b(?![.(/])", body))
    used -= {"stingray_polarimetry"}
    assert {"PD", "MDP99", "QPO", "spin_pa"} <= used
    assert {word for word in used if word not in terms} == set()


@pytest.mark.browser
@pytest.mark.skipif(CHROMIUM is None, reason="no chromium is on the PATH")
@pytest.mark.parametrize("width", [1300, 360])
def test_chromium_draws_it_all_within_the_window_and_every_link_leads_somewhere(
    demo, width, tmp_path
):
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE.format(page=demo.as_uri(), width=width))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    found = json.loads(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1])
    assert len(found["figures"]) == 13 and found["tooWide"] == []
    assert len(found["targets"]) > 9 and all(height > 0 for height in found["targets"])
    for natural, drawn, shades in found["figures"]:
        assert natural > 500 and drawn > 300 and shades > 20


def test_an_odd_name_stays_text_and_every_command_runs():
    assert run("look", [observation(ODD_NAME, background=1), "-e", "2", "7.5", "--weighted"]) == 0
    page = Page("pollook.html")
    assert f"First look: {ODD_NAME}" in page.text and len(page.images) == 11
    assert all(image.startswith("data:image/png") for image in page.images)
    for (name, *words), image in zip(page.commands, page.images, strict=True):
        assert words[:6] == [ODD_NAME, "--radius", "60", "--background", "150", "300"]
        assert run(name.removeprefix("HENpol"), words) == 0
        assert plt.imread(io.BytesIO(base64.b64decode(image.partition(",")[2]))).std() > 0.05
    remade = sp.StokesPowerspectrum.read("pollags.ecsv")
    stated = float(re.search(r"polarisation varies by less than (\S+)", page.text)[1])
    assert 0 <= stated - 100 * remade.upper_limit().min() < 0.1


@pytest.mark.parametrize(
    ("options", "reason"), [({}, "own wings"), ({"background": 0.05}, "it is only 0.3")]
)
def test_a_background_that_does_not_matter_is_left_with_the_reason(options, reason):
    assert run("look", [observation("bright", **options)]) == 0
    page = Page("pollook.html")
    assert re.search(f"No background is subtracted: .*{reason}", page.text)
    assert "Background:" not in page.text and "--background" not in page.commands[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "give an observation's folder"),
        ("nowhere", "nowhere"),
        ("nowhere -o out.txt", "must end in .html"),
        ("nowhere --no-background --background 1 2", "not both"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(line, cause, capsys):
    assert run("look", line) == 1
    assert cause in capsys.readouterr().err and not list(Path().iterdir())


@needs_flight_data
def test_cen_x3_has_its_pulse_and_limits_but_no_detection(capsys):
    assert run("look", [str(forward.DATA / "01006501")]) == 0
    text = Page("pollook.html").text
    assert "No change of the polarisation is detected" in text and "? Yes (" not in text
    assert re.search(r"peak at 0\.208\d Hz is taken for a pulse", text)
    assert re.search(r"0\.209 Hz pulsation, any variation .* is less than 17\.\d percentage", text)
    assert "The period is about 4.8 s" in text and "Caution" not in text
    assert "Before you quote this" in text and "Before you quote this" in capsys.readouterr().out
    assert "Centroid: passed" in text and "FAILED" not in text
    assert "0.205-0.213 Hz: q rms < " in text and "could not be done" not in text
