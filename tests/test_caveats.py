"""Every warning has a code, and stays with its result."""

import pickle
import re
import warnings
from pathlib import Path

import pytest

import stingray_polarimetry as sp
from stingray_polarimetry import caveats
from stingray_polarimetry.storage import migrations

ROOT = Path(__file__).parents[1]


def spectrum(events):
    return sp.PolarimetricLagSpectrum(events, [0.9, 1.1, 3], 1 / 16, 10.01, energy_edges=[2, 4, 8])


def test_a_result_keeps_its_warnings_with_their_codes_and_rows(swinging):
    with pytest.warns(sp.PolarimetryWarning) as said:
        lags = spectrum(swinging)
    assert [caveat.message for caveat in lags.caveats] == [str(one.message) for one in said]
    found = {caveat.code: caveat.bands for caveat in lags.caveats}
    assert found == {"segment_size_changed": (), "flux_steady": (2, 3)}
    assert {one.filename for one in said} == {__file__}
    assert lags.to_table()["freq_low"][list(found["flux_steady"])].tolist() == [1.1, 1.1]


def test_caveats_outlive_filters_files_and_pickles(swinging):
    with warnings.catch_warnings(action="ignore"):
        lags = spectrum(swinging)
    assert len(lags.caveats) == 2
    assert pickle.loads(pickle.dumps(lags)).caveats == lags.caveats
    for name in ("a.ecsv", "a.fits"):
        lags.write(name)
        assert sp.PolarimetricLagSpectrum.read(name).caveats == lags.caveats
    assert swinging.polarization().caveats == ()


def test_a_side_results_caveats_reach_neither_the_user_nor_the_main_result():
    class Main:
        @caveats.with_caveats
        def __init__(self):
            with caveats.held() as self.side:
                caveats.warn("side", "only for the side result")
            caveats.warn("main", "for the user", [1])

    with pytest.warns(sp.PolarimetryWarning, match="for the user") as said:
        main = Main()
    assert (len(said), [caveat.code for caveat in main.side]) == (1, ["side"])
    assert main.caveats == (caveats.Caveat("main", "for the user", (1,)),)


def test_the_manual_lists_just_the_codes_that_exist():
    source = "".join(path.read_text() for path in Path(sp.__file__).parent.rglob("*.py"))
    given = set(re.findall(r'\bwarn\(\s*"(\w+)"', source)) | {"old_format"}
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/warnings.md").read_text(), flags=re.MULTILINE)
    listed = set(re.findall(r"`(\w+)`", " ".join(rows)))
    assert given | set(migrations._CODES_BY_WORDS.values()) <= listed
    assert [code for code in listed if f'"{code}"' not in source] == []
