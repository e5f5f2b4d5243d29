"""Fixtures that many tests share.

They import the forward models only when they run. Those import Stingray, which takes seconds, and
pytest reads this file before it starts its workers.
"""

import contextlib
import importlib.util
import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

needs_flight_data = pytest.mark.skipif(
    not os.environ.get("STINGRAY_POLARIMETRY_DATA"),
    reason="STINGRAY_POLARIMETRY_DATA does not name the flight data's folder",
)


def needs(package):
    missing = importlib.util.find_spec(package) is None
    return pytest.mark.skipif(missing, reason=f"{package} is not installed")


@pytest.fixture(scope="session")
def toy():
    """Three detectors, 200 s, 200 counts/s each, 50% modulation at 1 Hz, times near 2.1e8 s."""
    from . import forward

    return forward.observe(1, start=2.1e8, mu=forward.ixpe_mu)


@pytest.fixture(scope="session")
def swinging():
    """A 1 Hz pulsar whose PD and PA both vary."""
    from . import forward

    stokes = forward.swinging(lambda lag: forward.wave(1, lag), 0.5, 0.4, 0.15, 0.8, 0.12, -2.0)
    return forward.observe(2, forward.pulsed(0.25), stokes, mu=0.8)


@pytest.fixture(scope="session")
def cen_x3():
    from . import forward

    if forward.DATA is None:
        pytest.skip(needs_flight_data.kwargs["reason"])
    return forward.cen_x3()


@pytest.fixture(scope="session")
def obssim_files(tmp_path_factory):
    """A pulsar from ixpeobssim. A worker that comes second copies the first one's files."""
    from . import obssim

    if importlib.util.find_spec("ixpeobssim") is None:
        pytest.skip("ixpeobssim is not installed")
    folder = tmp_path_factory.mktemp("obssim")
    if "PYTEST_XDIST_WORKER" not in os.environ:
        return obssim.simulate(folder, 3000)
    shared = tmp_path_factory.getbasetemp().parent / "obssim"
    if not shared.exists():
        made = tmp_path_factory.mktemp("simulating")
        obssim.simulate(made, 3000)
        with contextlib.suppress(OSError):  # another worker finished first
            made.rename(shared)
    shutil.copytree(shared, folder, dirs_exist_ok=True)
    return sorted(folder.glob("pulsar_du?.fits"))
