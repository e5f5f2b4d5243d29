import ast
from pathlib import Path

import pytest
import stingray

import stingray_polarimetry as sp
from stingray_polarimetry.support.stingray_private import MEMBERS

LISTED = [(kind, name) for kind, members in MEMBERS.items() for name in members]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


@pytest.fixture(scope="module")
def source():
    """Every node of the package's syntax trees, but for the list itself."""
    paths = [p for p in Path(sp.__file__).parent.rglob("*.py") if p.name != "stingray_private.py"]
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]


@pytest.mark.parametrize(("kind", "name"), LISTED)
def test_stingray_still_has_each_private_member(kind, name):
    assert hasattr(kind(), name), f"Stingray {stingray.__version__} has no {kind.__name__}.{name}"


def test_the_package_uses_no_other_private_member(source):
    used = {node.attr for node in source if isinstance(node, ast.Attribute)}
    used |= {node.name for node in source if isinstance(node, ast.FunctionDef)}
    used |= {node.value for node in source if isinstance(node, ast.Constant)}  # as for getattr
    theirs = {name for kind in MEMBERS for name in dir(kind()) if is_private(name)}
    assert "_set_times" in used
    assert theirs & used <= {name for _, name in LISTED}


def test_the_package_imports_no_private_name_from_stingray_or_hendrics(source):
    imported = [
        alias.name
        for node in source
        if isinstance(node, ast.ImportFrom) and node.level == 0
        if node.module.partition(".")[0] in ("stingray", "hendrics")
        for alias in node.names
    ]
    assert "EventList" in imported and not any(map(is_private, imported))
