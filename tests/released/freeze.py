"""Record what the installed package does: ``python -m tests.released.freeze WHAT ...``.

``release`` is for a release, ``numbers`` for a corrected result, and ``files`` for a new format
version; ``fits`` made the samples of the fits that came with version 3.
Files that are already stored are never written again.
"""

import gzip
import json
import pickle
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table

import stingray_polarimetry as sp

from . import interface, new_fits, script, variants

HERE = Path(__file__).parent
STORED = HERE.parent / "stored"
# Where an optimiser stops depends on the processor's rounding.
OPTIMISED = ("fit:", "comparison:", "flux:", "components:", "waveform:")
SUFFIXES = {
    "PolarimetricEventList": (".ecsv", ".fits", ".hdf5", ".nc", ".p", ".pickle"),
    "PolarimetricAveragedCrossspectrum": (".ecsv", ".fits", ".nc", ".p", ".pickle"),
}


def dump(path, entries):
    """JSON with one entry to a line, so that a change shows in a diff."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def differing(old, new, loose=()):
    """The pinned entries that are gone, or have moved by more than 1e-9, or 1e-3 if ``loose``."""

    def same(key):
        one, other = old[key], new.get(key)
        if other is None or len(one) != len(other):
            return False
        rtol, atol = (1e-3, 1e-6) if key.startswith(loose) else (1e-9, 1e-13)
        return np.allclose(other, one, rtol=rtol, atol=atol, equal_nan=True)

    return {key: (old[key], new.get(key)) for key in old if not same(key)}


def all_numbers(results):
    return {
        f"{name}: {attribute}": values
        for name, result in results.items()
        for attribute, values in script.numbers(result).items()
    }


def first_of_each_kind(results):
    """For each class that can be written, the name of the result that its files hold."""
    return {type(r).__name__: name for name, r in reversed(results.items()) if hasattr(r, "write")}


def _without(value, folder):
    """The same, with the scratch folder's name taken out of every path."""
    if isinstance(value, dict):
        return {key: _without(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_without(item, folder) for item in value]
    if type(value).__name__ in ("ReinjectionScenario", "ConstancyTest"):
        vars(value).update(_without(vars(value), folder))
    return value.replace(f"{folder}/", "") if isinstance(value, str) else value


def freeze_files(results, scratch):
    for result in results.values():
        vars(result).update(_without(vars(result), scratch))
    results["mean"].write(scratch / "version.ecsv")
    folder = STORED / f"format_{Table.read(scratch / 'version.ecsv').meta['format_version']}"
    if (folder / "contents.json").exists():
        sys.exit(f"{folder} is already frozen")
    folder.mkdir(exist_ok=True)
    for kind, name in first_of_each_kind(results).items():
        for suffix in SUFFIXES.get(kind, (".ecsv", ".fits")):
            if not (path := folder / f"{kind}{suffix}").exists():
                results[name].write(path)
    for suffix in (".ecsv", ".fits", ".hdf5"):
        results["background"].write(folder / f"background{suffix}")
    (folder / "objects.pickle.gz").write_bytes(gzip.compress(pickle.dumps(results), mtime=0))
    few = sp.simulate_observation(results["source"], 4, 10, instrument=results["instrument"], rng=1)
    sp.write_observation(few.filter_detector_id(1), scratch / "few", level1=True)
    report = sp.make_level15_folder(scratch / "few", spmod=scratch / "few/caldb")
    level2 = next(scratch.glob("few/*/*evt2*"))
    for name, path in (("Level15", report.outfiles[0]), ("Level2", level2)):
        shutil.copy(path, folder / f"{name}.fits")
        results[name] = sp.PolarimetricEventList.from_ixpe(path)
    dump(folder / "contents.json", all_numbers(results))


def freeze_release():
    """The interface, and the files and numbers of `variants`, under this version's name."""
    folder = STORED / f"release_{sp.__version__}"
    if folder.exists():
        sys.exit(f"{folder} is already frozen")
    folder.mkdir()
    dump(HERE / f"interface_{sp.__version__}.json", interface.describe())
    results = {name: one for name, one in variants.run().items() if hasattr(one, "write")}
    for name, result in results.items():
        result.write(folder / variant_file(name))
    dump(folder / "contents.json", all_numbers(results))


def freeze_new_fits():
    """The files of `new_fits`, with their numbers and likelihoods."""
    folder = STORED / "fits_3"
    folder.mkdir()
    results = new_fits.run()
    for name, result in results.items():
        result.write(folder / variant_file(name))
    dump(folder / "contents.json", all_numbers(results))
    dump(
        folder / "likelihoods.json", {name: new_fits.likelihoods(r) for name, r in results.items()}
    )


def variant_file(name):
    return re.sub(r"\W+", "_", name) + ".fits.gz"


def move_numbers(path, results, loose):
    """Entries that differ by rounding alone stay, so that the diff shows what moved."""
    old = json.loads(path.read_text()) if path.exists() else {}
    new = all_numbers(results)
    moved = differing(old, new, loose)
    dump(path, new | {key: value for key, value in old.items() if key not in moved})


def main(wanted):
    with tempfile.TemporaryDirectory() as scratch:
        scratch = Path(scratch).resolve()
        if "release" in wanted:
            freeze_release()
        if "numbers" in wanted:
            (scratch / "a").mkdir()
            move_numbers(HERE / "numbers.json", script.run(scratch / "a"), OPTIMISED)
            move_numbers(HERE / "variants.json", variants.run(), variants.OPTIMISED)
        if "fits" in wanted:
            freeze_new_fits()
        if "files" in wanted:
            freeze_files(script.run(scratch) | script.since_format_4(), scratch)


if __name__ == "__main__":
    main(sys.argv[1:])
