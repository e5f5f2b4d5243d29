import itertools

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
