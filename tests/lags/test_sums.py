"""The sums take any filter over frequency."""

import numpy as np
import pytest

from stingray_polarimetry import PolarimetricLagSpectrum
from stingray_polarimetry.events.observation import Observation
from stingray_polarimetry.fourier.reference import Filter
from stingray_polarimetry.fourier.segments import Segments
from stingray_polarimetry.lags.engine import slow_bands, sum_pass
from stingray_polarimetry.lags.engine.cuts import Cuts
from stingray_polarimetry.lags.engine.sums import lag_sums

from .. import forward

ALL_ENERGIES = Cuts(np.empty(0), np.empty(0), True)


class Ramp(Filter):
    def apply(self, amplitudes, which):
        return amplitudes * np.arange(1, len(self.band) + 1)


@pytest.mark.parametrize("all_pairs", [False, True])
def test_a_filter_weights_the_signal_of_each_frequency(swinging, all_pairs):
    segments = Segments(Observation.of(swinging), 1 / 16, 10)
    filters = [Ramp(range(9, 12)), *(Filter(range(k, k + 1)) for k in (9, 10, 11))]
    ramp, *single = lag_sums(segments, filters, ALL_ENERGIES, all_pairs, True).sky.cross_sum
    np.testing.assert_allclose(ramp, single[0] + 2 * single[1] + 3 * single[2], rtol=1e-8)


@pytest.mark.parametrize(
    ("background", "options"),
    [(0, {"pairs": "all"}), (0, {"energy_edges": [2, 3, 6], "ref_band": (2.5, 8)}), (20, {})],
)
def test_slow_bands_from_the_coarse_grid_equal_those_from_the_events(
    background, options, monkeypatch
):
    noise = forward.noise(forward.lorentzian(0, 0.5), 400, 1 / 64, np.random.default_rng(1))()
    gti = [(0, 130), (200, 400)]
    events = forward.over_background(
        1, lambda t: np.maximum(1 + 0.25 * noise(t), 0), gti=gti, background=background
    )
    calls, add_band, found = [], sum_pass.add_band, []
    monkeypatch.setattr(sum_pass, "add_band", lambda *args: calls.append(add_band(*args)))
    for cost in (22, 0):
        monkeypatch.setattr(slow_bands, "_PASS_COST", cost)
        found.append(
            (
                PolarimetricLagSpectrum(
                    events, [0.03, 0.1, 0.2, 0.4, 0.9, 2, 8], 1 / 64, 32, **options
                ),
                len(calls),
            )
        )
    (gridded, used), (plain, later) = found
    assert later == used > 0
    for name in ("q_amplitude", "pa_rms_err", "chi2", "flux_rms", "flux_rms_err", "flux_snr"):
        np.testing.assert_allclose(getattr(gridded, name), getattr(plain, name), rtol=1e-8)
