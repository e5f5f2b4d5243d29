"""What a release stored opens whole. The stored files are never remade."""

import functools
import gzip
import json
import pickle
import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import stingray_polarimetry as sp

from . import freeze, new_fits
from .freeze import differing

FOLDERS = sorted(freeze.STORED.glob("format_*"))
MISSION_FILES = ("Level15", "Level2")
FILES = [
    path
    for folder in FOLDERS
    for path in sorted(folder.glob("[A-Z]*.*"))
    if path.stem not in MISSION_FILES
]


def label(path):
    return f"{path.parent.name}/{path.name}"


def pickled(folder):
    return pickle.loads(gzip.decompress((folder / "objects.pickle.gz").read_bytes()))


def assert_holds(folder, name, result):
    """Every number that the release itself saw in that object."""
    contents = json.loads((folder / "contents.json").read_text())
    old = {key: value for key, value in contents.items() if key.startswith(f"{name}: ")}
    assert old and differing(old, freeze.all_numbers({name: result})) == {}


def copied(path):
    """HENDRICS opens its files for writing, so work on a copy."""
    if (side := path.with_suffix("")).is_dir():
        shutil.copytree(side, side.name)
    return shutil.copy(path, path.name)


@pytest.mark.parametrize("path", [path for path in FILES if path.suffix == ".ecsv"], ids=label)
def test_a_stored_table_comes_back(path):
    written, result = Table.read(path), getattr(sp, path.stem).read(path)
    now = result.to_astropy_table() if path.stem == "PolarimetricEventList" else result.to_table()
    assert len(now) == len(written) > 0
    for column in [column for column in written.colnames if "unnorm" not in column]:
        compare = np.testing.assert_array_equal
        if written[column].dtype.kind == "f":
            compare = functools.partial(np.testing.assert_allclose, rtol=1e-9)
        compare(now[column], written[column])


@pytest.mark.parametrize("path", [path for path in FILES if path.suffix != ".ecsv"], ids=label)
def test_a_stored_file_opens_whole(path):
    originals = pickled(path.parent)
    name = freeze.first_of_each_kind(originals)[path.stem]
    result = getattr(sp, path.stem).read(copied(path))
    assert_holds(path.parent, name, result)
    for key in ("selection", "dropped", "modfactor"):
        assert result.provenance.get(key) == originals[name].provenance.get(key)
    assert repr(result) == repr(originals[name])


@pytest.mark.parametrize("path", sorted(freeze.STORED.glob("format_*/background.*")), ids=label)
def test_a_stored_background_comes_back(path):
    events, original = sp.PolarimetricEventList.read(path), pickled(path.parent)["background"]
    assert_holds(path.parent, "background", events)
    assert events.background_fraction > 0 and events.polarization().q == original.polarization().q


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_plain_pickles_open_whole_and_can_be_saved_again(folder):
    for name, result in pickled(folder).items():
        if name == "source":
            assert result == sp.VariableSource(
                sp.Pulsation(1.0), pd=0.5, pd_rms=0.1, pa_rms=0.1, pa_lag=1
            )
        assert_holds(folder, name, pickle.loads(pickle.dumps(result)))
        if hasattr(result, "write"):
            result.write("again.fits")
            assert_holds(folder, name, type(result).read("again.fits"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
@pytest.mark.parametrize("name", MISSION_FILES)
def test_stored_files_in_the_missions_layout_open(folder, name):
    assert_holds(folder, name, sp.PolarimetricEventList.from_ixpe(folder / f"{name}.fits"))


@pytest.mark.parametrize(
    "path", [path for path in FILES if path.suffix in (".nc", ".p")], ids=label
)
def test_hendrics_opens_what_was_stored_for_it(path):
    from hendrics.io import get_file_type

    kind, found = get_file_type(copied(path))
    original = getattr(sp, path.stem).read(path.name)
    if kind == "events":
        np.testing.assert_array_equal(found.time, original.time)
    else:
        np.testing.assert_allclose(found.pds1.power, original.pds1.power, rtol=1e-12)


def variant_names(folder):
    keys = json.loads((folder / "contents.json").read_text())
    return dict.fromkeys(key.rpartition(": ")[0] for key in keys)


def stored_variant(folder, name):
    path = folder / freeze.variant_file(name)
    return getattr(sp, fits.getval(path, "KIND", ext=1)).read(path)


def test_the_stored_fits_of_format_3_give_their_likelihoods():
    folder = freeze.STORED / "fits_3"
    for name, expected in json.loads((folder / "likelihoods.json").read_text()).items():
        fit = stored_variant(folder, name)
        assert_holds(folder, name, fit)
        assert new_fits.likelihoods(fit) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("folder", sorted(freeze.STORED.glob("release_*")), ids=lambda f: f.name)
def test_each_variant_that_a_release_stored_opens_whole(folder):
    for name in variant_names(folder):
        result = stored_variant(folder, name)
        assert_holds(folder, name, result)
        result.write("again.ecsv")
        assert_holds(folder, name, type(result).read("again.ecsv"))


@pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")
@pytest.mark.parametrize(
    ("inputs", "stacked"),
    [
        (("lags of a turning source", "lags of another"), "stack by energy"),
        (("components by energy", "components of another"), "components, stacked"),
    ],
)
def test_amplitudes_without_their_shared_errors_still_plot_and_stack(inputs, stacked):
    folder = freeze.STORED / "release_0.2.0"
    first = stored_variant(folder, inputs[0])
    first.plot()[0].figure.canvas.draw()
    first.write("again.fits")  # in today's format, beside a file of the old one
    assert_holds(folder, stacked, sp.stack(["again.fits", folder / freeze.variant_file(inputs[1])]))


def test_the_warnings_of_old_files_get_their_codes():
    turning = stored_variant(freeze.STORED / "release_0.2.0", "lags of a turning source")
    assert {"flux_steady", "mean_pa_changes"} <= {caveat.code for caveat in turning.caveats}
    first = sp.PolarimetricLagSpectrum.read(freeze.STORED / "format_1/PolarimetricLagSpectrum.fits")
    assert [caveat.code for caveat in first.caveats] == ["old_format"]
