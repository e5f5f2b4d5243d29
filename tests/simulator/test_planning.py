import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp

RATE = 10
MU = 0.4


@pytest.fixture(scope="module")
def plan():
    source = sp.VariableSource(sp.Pulsation(1.0, rms=0.2), pd=0.1, pd_rms=0.02, pa_rms=0.05)
    instrument = sp.Instrument(mu=MU, dead_time=0, visible_fraction=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stingray_polarimetry.simulator.planning._PILOT_EVENTS", 1e6)
        return sp.ExposurePlan(source, RATE, (0.95, 1.05), 1 / 64, 10, instrument=instrument, rng=1)


def test_the_rate_of_chi2_is_the_closed_form(plan):
    """An event's q has a variance of 2 / μ². The other two detectors' noise dilutes the signal."""
    # The mean is weighted by the flux, so it takes a share rms² of a swing that has no lag.
    stokes_variance = (0.02**2 + (2 * 0.1 * 0.05) ** 2) * (1 - 0.2**2) ** 2
    noise_variance = 2 / (2 / 3 * RATE) * 0.1
    coherence = 0.2**2 / (0.2**2 + noise_variance)
    assert plan.chi2_rate == pytest.approx(RATE * MU**2 * stokes_variance / 2 * coherence, rel=0.03)


@pytest.mark.parametrize(("sigma", "chance"), [(3, 0.5), (5, 0.9)])
def test_the_planned_exposure_gives_that_share_of_detections(plan, sigma, chance):
    exposure = plan.exposure(sigma, probability=chance)
    pulls = np.random.default_rng(1).normal(size=(100_000, 4))
    pulls[:, 0] += np.sqrt(plan.chi2_rate * exposure)
    detected = stats.chi2.sf(np.sum(pulls**2, axis=1), 4) < 2 * stats.norm.sf(sigma)
    assert detected.mean() == pytest.approx(chance, abs=0.006)
    assert plan.probability(exposure, sigma=sigma) == pytest.approx(chance)
