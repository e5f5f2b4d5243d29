"""What every result promises: a repr, a table, a plot, and files that hold all of it."""

import copy
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import stingray_polarimetry as sp
from stingray_polarimetry.storage import schema
from stingray_polarimetry.storage.migrations import FORMAT_VERSION
from stingray_polarimetry.storage.results import Result

from ..released import script


def make_results(folder):
    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.5, pd_rms=0.1, pa_rms=0.1, pa_lag=1)
    instrument = sp.Instrument(mu=0.8, spurious=0.01)
    events = sp.simulate_observation(source, 320, 300, instrument=instrument, rng=1)
    analysis = ((0.75, 1.25), 1 / 8, 4)
    spectrum = sp.PhiSpectrum(events, *analysis, n_phi=8)
    lags = sp.PolarimetricLagSpectrum(events, *analysis, energy_edges=[2, 3, 8])
    profile = sp.PulseProfile(events, sp.Ephemeris(0, 1), 8)
    study = sp.reinjection_study(events, profile.model(), spectrum, 3, rng=1)
    sp.write_observation(events[:300], folder / "obs", level1=True)
    found = [
        events[:40],
        events.polarization(),
        sp.PhiBandLightcurves(events, 32, 4),
        sp.PolarimetricAveragedCrossspectrum(events, 1 / 4, 4, n_phi=4),
        spectrum,
        spectrum.f_test(),
        lags,
        lags.upper_limit(),
        *script.later().values(),
        sp.PulseSearch(events, (0.1, 4)),
        sp.PulseTrack(events, sp.Ephemeris(2e8, 1.003)),
        profile,
        profile.model(),
        profile.null_test(),
        profile.fit_mu(spectrum),
        study,
        study["spurious_variable_mu"],
        sp.PolarizationChecks(events),
        sp.shuffle_test(events, lags, 5, rng=1),
        sp.ExposurePlan(source, 0.2, *analysis, rng=1),
        sp.make_level15_folder(folder / "obs", spmod=folder / "obs/caldb"),
    ]
    return {type(result).__name__: result for result in found}


NAMES = [
    name
    for name in sp.__all__
    if hasattr(getattr(sp, name), "read") and name != "PolarimetricEventList"
]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return make_results(tmp_path_factory.mktemp("results"))


def assert_same(one, other):
    if isinstance(one, Result):
        assert type(one) is type(other)
        assert_same(one.__getstate__()["state"], other.__getstate__()["state"])
        assert (one.settings, one.provenance) == (other.settings, other.provenance)
    elif isinstance(one, dict):
        assert one.keys() == other.keys()
        for key in one:
            assert_same(one[key], other[key])
    elif isinstance(one, list):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
@pytest.mark.parametrize("name", NAMES)
def test_a_result_survives_a_file_whole(results, name, suffix):
    result = results[name]
    result.write(f"saved.{suffix}")
    back = type(result).read(f"saved.{suffix}")
    assert repr(back) == repr(result)
    assert (back.settings, back.provenance) == (result.settings, result.provenance)
    assert_same(dict(back.to_table().columns), dict(result.to_table().columns))
    if isinstance(result, Result):
        assert_same(back, result)
    plain = Table.read(f"saved.{suffix}", **({"hdu": 1} if suffix == "fits" else {}))
    assert set(result.to_table().colnames) <= set(plain.colnames)
    assert plain.meta["FMTVER" if suffix == "fits" else "format_version"] == FORMAT_VERSION


@pytest.mark.parametrize("name", NAMES)
def test_a_result_has_a_one_line_repr_and_draws(results, name):
    import matplotlib.pyplot as plt

    result = results[name]
    assert repr(result).startswith(f"<{name}: ") and "\n" not in repr(result)
    axes = np.ravel(result.plot())
    axes[0].figure.canvas.draw()
    assert all(ax.has_data() and ax.get_ylabel() for ax in axes if ax.get_visible())
    own = plt.subplots()[1]
    assert result.plot(ax=own) is own and own.has_data()


def test_a_later_format_and_another_class_are_refused(results):
    results["PhiSpectrum"].write("a.ecsv")
    with pytest.raises(sp.InvalidFileError, match="holds a PhiSpectrum"):
        sp.PulseProfile.read("a.ecsv")
    text = Path("a.ecsv").read_text()
    Path("a.ecsv").write_text(
        text.replace(f"format_version: {FORMAT_VERSION}", "format_version: 99")
    )
    with pytest.raises(sp.InvalidFileError, match="upgrade"):
        sp.PhiSpectrum.read("a.ecsv")
    Path("a.ecsv").write_text(text[:900])
    with pytest.raises(sp.InvalidFileError, match="damaged"):
        sp.PhiSpectrum.read("a.ecsv")


def test_a_file_resaved_by_an_editor_opens(results):
    results["PhiSpectrum"].write("a.ecsv")
    Path("b.ecsv").write_text(Path("a.ecsv").read_text(), encoding="utf-8-sig", newline="\r\n")
    assert_same(sp.PhiSpectrum.read("b.ecsv"), results["PhiSpectrum"])


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_a_write_that_fails_half_way_leaves_the_old_file(results, suffix, monkeypatch, tmp_path):
    def fail(self, target, **options):
        target.write("half") if hasattr(target, "write") else target.write_text("half")
        raise OSError(28, "No space left on device")

    path = tmp_path / f"old.{suffix}"
    path.write_text("old")
    monkeypatch.setattr(Table, "write", fail)
    monkeypatch.setattr(fits.HDUList, "writeto", fail)
    with pytest.raises(sp.InvalidFileError, match="No space"):
        results["PhiSpectrum"].write(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_users_text_stays_text(suffix):
    note = {"selection": ['région $x^$ "a": {b} !!python/object\n# =1+1']}
    events = sp.PolarimetricEventList([1, 2, 3], phi=[0, 1, 0.5], provenance=note)
    events.polarization().write(f"a.{suffix}")
    assert sp.Polarization.read(f"a.{suffix}").provenance == note
    with warnings.catch_warnings(action="ignore"):
        events.peek().canvas.draw()


def test_every_stored_class_has_a_schema():
    assert sorted(schema.STATE) == sorted([*NAMES, "PolarimetricEventList"])


def test_a_class_with_no_schema_has_a_repr_and_says_what_it_needs():
    class Novel(Result):
        def _describe(self):
            return "one number"

    novel = Novel(settings={}, provenance={})
    assert repr(novel) == "<Novel: one number>"
    with pytest.raises(sp.UnsupportedOperationError, match=r"Novel .* storage/schema\.py"):
        copy.copy(novel)


def test_a_renamed_field_cannot_reach_a_file(results, monkeypatch):
    monkeypatch.setattr(sp.PulseModel, "_pack", lambda self: {"_coefficients": 0})
    with pytest.raises(KeyError, match="_coefficients"):
        results["PulseModel"].write("a.ecsv")
    assert not Path("a.ecsv").exists()


def test_a_pickle_keeps_a_users_subclass_and_attributes(results):
    mine = copy.copy(results["Polarization"])
    mine.__class__, mine.label = Labelled, "epoch 1"
    back = pickle.loads(pickle.dumps(mine))
    assert (type(back), back.label, back.pd) == (Labelled, "epoch 1", mine.pd)
    mine.write("a.ecsv")
    assert_same(Labelled.read("a.ecsv"), mine)


class Labelled(sp.Polarization):
    pass
