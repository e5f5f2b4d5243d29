import importlib
import itertools
import sys
from pathlib import Path

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.support import parallel


@pytest.mark.parametrize("silent", [False, True])
def test_long_work_shows_progress_unless_silent(swinging, silent, monkeypatch, capsys):
    monkeypatch.setattr(parallel, "PROGRESS_DELAY", 0)
    sp.PolarimetricLagSpectrum(swinging, (0.9, 1.1), 1 / 16, 10, silent=silent)
    assert ("Stokes amplitudes" in capsys.readouterr().err) != silent


def test_an_interrupt_leaves_the_remaining_work_undone():
    started = itertools.count()

    def work(piece):
        next(started)
        if piece == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(parallel.map_with_progress(work, range(100_000), "", True))
    assert next(started) < 1000


def test_kernels_work_where_no_cache_can_be_written():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # numba finds no folder for a function with no file
    assert parallel.kernel(scope["double"])(np.arange(3)).tolist() == [0, 2, 4]


KERNEL = """
from {module} import Pair
from stingray_polarimetry.support.parallel import kernel

@kernel
def add(pair):
    return pair.a + pair.b
"""


def test_an_upgrade_that_moves_a_kernels_argument_class_leaves_it_working(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def import_and_run():
        """Gives how often the kernel came from the cache."""
        importlib.invalidate_caches()
        upgraded = importlib.import_module("upgraded")
        assert upgraded.add(upgraded.Pair(1, 2)) == 3
        del sys.modules["upgraded"]
        return sum(upgraded.add.stats.cache_hits.values())

    for module in ("old_home", "new_home"):
        home = Path(f"{module}.py")
        home.write_text("import collections\nPair = collections.namedtuple('Pair', 'a b')")
        Path("upgraded.py").write_text(KERNEL.format(module=module))
        assert [import_and_run(), import_and_run()] == [0, 1]
        home.unlink()
        del sys.modules[module]
