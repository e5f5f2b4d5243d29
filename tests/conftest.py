"""Fixtures that many tests share."""

import importlib.util

import pytest
from hypothesis import HealthCheck, settings

from . import forward, obssim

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
    forward.DATA is None, reason="STINGRAY_POLARIMETRY_DATA does not name the flight data's folder"
)


def needs(package):
    missing = importlib.util.find_spec(package) is None
    return pytest.mark.skipif(missing, reason=f"{package} is not installed")


@pytest.fixture(scope="session")
def toy():
    """Three detectors, 200 s, 200 counts/s each, 50% modulation at 1 Hz, times near 2.1e8 s."""
    return forward.observe(1, start=2.1e8, mu=forward.ixpe_mu)


@pytest.fixture(scope="session")
def swinging():
    """A 1 Hz pulsar whose PD and PA both vary."""
    stokes = forward.swinging(lambda lag: forward.wave(1, lag), 0.5, 0.4, 0.15, 0.8, 0.12, -2.0)
    return forward.observe(2, forward.pulsed(0.25), stokes, mu=0.8)


@pytest.fixture(scope="session")
def cen_x3():
    if forward.DATA is None:
        pytest.skip(needs_flight_data.kwargs["reason"])
    return forward.cen_x3()


@pytest.fixture(scope="session")
def obssim_files(tmp_path_factory):
    if importlib.util.find_spec("ixpeobssim") is None:
        pytest.skip("ixpeobssim is not installed")
    return obssim.simulate(tmp_path_factory.mktemp("obssim"), 3000)
