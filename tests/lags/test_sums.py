"""The sums take any filter over frequency."""

import numpy as np
import pytest

from stingray_polarimetry.events.observation import Observation
from stingray_polarimetry.fourier.reference import Filter
from stingray_polarimetry.fourier.segments import Segments
from stingray_polarimetry.lags.engine.cuts import Cuts
from stingray_polarimetry.lags.engine.sums import lag_sums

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
