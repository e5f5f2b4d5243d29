import re
from pathlib import Path

import stingray_polarimetry as sp


def test_the_manual_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text()
    assert sorted(re.findall(r"\.\. auto\w+:: (\w+)", page)) == sp.__all__
    assert all(getattr(sp, name).__doc__ for name in sp.__all__)
