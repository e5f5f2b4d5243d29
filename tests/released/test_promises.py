"""Programs written against a release keep working, and give the same numbers."""

import json

import pytest

from . import freeze, interface, script, variants
from .freeze import differing


def pinned(name):
    return json.loads((freeze.HERE / f"{name}.json").read_text())


@pytest.mark.parametrize("release", sorted(p.stem for p in freeze.HERE.glob("interface*.json")))
def test_every_released_name_argument_and_flag_remains(release):
    assert interface.breaks(pinned(release), interface.describe()) == []


@pytest.mark.parametrize(
    "changed",
    [
        lambda a, c=1, *, d=2: 0,
        lambda a, b=2, *, d=2: 0,
        lambda b=1, a=0, *, d=2: 0,
        lambda a, *, b=1, d=2: 0,
        lambda a, b=1, *, d=2, e: 0,
        lambda a, b=1: 0,
    ],
)
def test_a_changed_signature_counts_as_a_break(changed):
    old, grown, new = (
        {"f": interface.parameters(f)}
        for f in (lambda a, b=1, *, d=2: 0, lambda a, b=1, c=0, *, d=2, e=3: 0, changed)
    )
    assert (interface.breaks(old, grown), interface.breaks(old, new)) == ([], ["f"])


def test_the_seeded_script_gives_the_pinned_numbers(tmp_path):
    found = freeze.all_numbers(script.run(tmp_path))
    assert differing(pinned("numbers"), found, freeze.OPTIMISED) == {}


def test_the_variants_give_the_pinned_numbers():
    found = freeze.all_numbers(variants.run())
    assert differing(pinned("variants"), found, variants.OPTIMISED) == {}
