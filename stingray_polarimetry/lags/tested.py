"""The significances of a result that tests steady polarisation in several bands."""

import numpy as np

from .. import significance


class BandTests:
    """A subclass gives the log of each band's p-value."""

    @property
    def _log_p(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def p_value(self) -> np.ndarray:
        """For each band, the chance of so strong a signal with steady polarisation."""
        return np.exp(self._log_p)

    @property
    def sigma(self) -> np.ndarray:
        """`p_value` as a two-sided Gaussian significance."""
        return significance.sigma(self._log_p)

    @property
    def p_value_after_trials(self) -> np.ndarray:
        """`p_value`, allowing for the number of bands searched."""
        return np.exp(significance.after_trials(self._log_p))

    @property
    def sigma_after_trials(self) -> np.ndarray:
        """`sigma`, allowing for the number of bands searched."""
        return significance.sigma(significance.after_trials(self._log_p))
