import inspect
import re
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
