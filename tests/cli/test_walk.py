"""HENpolbins on a source that wanders."""

import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.cli import bins

from ..validation.walks import wandering_events


@pytest.mark.chain
def test_it_fits_a_walk_and_tests_a_rotation_against_one(tmp_path, capsys):
    wandering_events(0.2, 3000, rate=10).write(tmp_path / "events.fits")
    for model in ("walk", "rotation"):
        output = str(tmp_path / f"{model}.ecsv")
        assert bins.main([str(tmp_path / "events.fits"), "--model", model, "-o", output]) == 0
    printed = capsys.readouterr().out
    for words in ("walk against constant", "rotation against walk", "does not show a rotation"):
        assert words in printed
    fit = sp.PolarizationFit.read(tmp_path / "walk_fit.ecsv")
    assert fit.values["timescale"] > 300 and fit.p_value > 0.01
