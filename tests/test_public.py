import ast
import inspect
import re
import sys
import tomllib
from pathlib import Path

import stingray_polarimetry as sp


def test_the_manual_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text()
    assert sorted(re.findall(r"\.\. auto\w+:: (\w+)", page)) == sp.__all__
    assert all(getattr(sp, name).__doc__ for name in sp.__all__)


def test_every_public_property_says_what_it_is_and_returns():
    properties = {
        f"{name}.{member}": found
        for name in sp.__all__
        for member, found in inspect.getmembers(getattr(sp, name), inspect.isdatadescriptor)
        if isinstance(found, property) and found.fget.__module__.startswith(sp.__name__)
        if member[0] != "_"
    }
    assert "PolarimetricLagSpectrum.pd_rms" in properties
    bare = [k for k, p in properties.items() if not (p.__doc__ and p.fget.__annotations__)]
    assert bare == []


def imported_packages():
    for path in Path(sp.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                yield node.module.partition(".")[0]


def test_every_import_is_a_declared_dependency():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    requirements = list(project["dependencies"])
    for extra, listed in project["optional-dependencies"].items():
        if extra not in ("test", "docs", "dev"):
            requirements += listed
    declared = {re.match(r"[\w-]+", requirement)[0].lower() for requirement in requirements}
    imported = set(imported_packages()) - sys.stdlib_module_names
    distributions = {{"erfa": "pyerfa"}.get(name, name.lower()) for name in imported}
    assert "numpy" in distributions and distributions - declared == set()
