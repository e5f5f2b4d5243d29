"""The method's pages name functions and constants. They must exist, and the values must agree."""

import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import stingray_polarimetry as sp

DOCS = Path(__file__).parents[1] / "docs"
PAGES = {path.name: path.read_text("utf-8") for path in sorted((DOCS / "method").glob("*.md"))}
EQUATION = re.compile(
    r"^\$\$\n.+?^\$\$(?: \((?P<label>[\w-]+)\))?\n\n(?P<next>[^\n]*)", re.M | re.S
)
EQUATIONS = [found for text in PAGES.values() for found in EQUATION.finditer(text)]
THRESHOLDS = re.findall(r"<br> `([\w.]+)` \| (.+?) \|", PAGES["thresholds.md"])


def resolve(name):
    found = pkgutil.resolve_name(f"{sp.__name__}.{name}")
    owner, _, field = name.rpartition(".")
    defaults = getattr(pkgutil.resolve_name(f"{sp.__name__}.{owner}"), "_field_defaults", {})
    return defaults.get(field, found)


def test_every_equation_and_threshold_is_read():
    assert 2 * len(EQUATIONS) == sum(text.count("$$") for text in PAGES.values()) > 0
    rows = re.findall(r"^\| (?!\*\*|Rule)", PAGES["thresholds.md"], re.M)
    assert len(THRESHOLDS) == len(rows) > 0


@pytest.mark.parametrize("equation", EQUATIONS, ids=lambda found: found["label"])
def test_an_equation_is_numbered_and_names_its_functions(equation):
    assert equation["label"]
    assert re.fullmatch(r"Code: `[\w.]+`(, `[\w.]+`)*", equation["next"])
    for name in re.findall(r"`([\w.]+)`", equation["next"]):
        found = resolve(name)
        assert callable(found) or isinstance(found, property)


@pytest.mark.parametrize(("name", "printed"), THRESHOLDS)
def test_a_threshold_is_the_one_in_the_code(name, printed):
    values = [
        float(number.replace(",", "").replace("−", "-")) / (100 if per_cent else 1)
        for number, per_cent in re.findall(r"(−?\d[\d,.]*)(%?)", printed)
    ]
    assert values
    np.testing.assert_allclose(values, np.atleast_1d(resolve(name)), rtol=2e-3)


def test_docstrings_cite_pages_and_equations_that_exist():
    source = "".join(path.read_text("utf-8") for path in Path(sp.__file__).parent.rglob("*.py"))
    pages = set(re.findall(r":doc:`/([\w/-]+)`", source))
    labels = set(re.findall(r":eq:`([\w-]+)`", source))
    assert pages
    assert [page for page in pages if not (DOCS / f"{page}.md").exists()] == []
    assert labels - {found["label"] for found in EQUATIONS} == set()
