"""A pytest plugin, so that it also covers the examples in docstrings and the manual."""

import os

import pytest

# Set before NumPy is imported. The tests run side by side, and idle BLAS threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CALDB", raising=False)
    yield
    plt.close("all")
