"""A pytest plugin, so that it also covers the examples in docstrings and the manual."""

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CALDB", raising=False)
    yield
    plt.close("all")
