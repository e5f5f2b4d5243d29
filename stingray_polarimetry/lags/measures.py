"""The amplitudes, lags, tests and limits that any result made of Stokes amplitudes offers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import significance, stokes
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks
from . import limits
from .amplitudes import Component
from .limits import AmplitudeLimits
from .tested import BandTests


@dataclass(init=False, repr=False, eq=False)
class StokesAmplitudes(Result, BandTests):
    """Base of the results that hold a `Component` for each filter and energy band."""

    freq: np.ndarray
    effective_freq: np.ndarray
    flux_snr: np.ndarray
    chi2: np.ndarray
    _components: dict[str, Component]
    _power_err: np.ndarray
    _mean: np.ndarray  # by energy band: q, u and their error
    _directed: np.ndarray  # by energy band: whether PD and PA have a direction to vary along
    _freq_err: np.ndarray
    _allowance: np.ndarray  # by which limits are raised, for what a changing source may hide

    def _pack(self) -> State:
        return {
            "_components": {name: vars(component) for name, component in self._components.items()},
            "_power_err": self._power_err,
            "_mean": self._mean,
            "_directed": self._directed,
            "_freq_err": self._freq_err,
            "_allowance": self._allowance,
        }

    def _unpack(self, state: State) -> None:
        self._components = {name: Component(**c) for name, c in state["_components"].items()}
        self._power_err, self._mean = state["_power_err"], state["_mean"]
        self._directed, self._freq_err = state["_directed"], state["_freq_err"]
        self._allowance = state["_allowance"]

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        """Drop the energy axis if there are no energy bands."""
        return values if self.settings["energy_edges"] else values[:, 0]

    def _by_energy(self, values: np.ndarray) -> float | np.ndarray:
        return values if self.settings["energy_edges"] else float(values[0])

    @property
    def _threshold(self) -> float | np.ndarray:
        """The ``flux_snr`` from which there are amplitudes."""
        return significance.DETECTION_SIGMA

    @property
    def _log_p(self) -> np.ndarray:
        return significance.chi2_log_p(self.chi2, 4)

    def _time_lag(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A component's lag and its error, in seconds."""
        component, freq = self._components[name], self.effective_freq[:, None]
        error = np.hypot(component.lag_err, component.lag * self._freq_err / freq)
        return component.lag / (2 * np.pi * freq), error / (2 * np.pi * freq)

    @property
    def q_amplitude(self) -> np.ndarray:
        """Complex: the rms of the part of q that is coherent with the flux, and its lag."""
        return self._shaped(self._components["q"].value @ [1, 1j])

    @property
    def u_amplitude(self) -> np.ndarray:
        """Complex: the rms of the part of u that is coherent with the flux, and its lag."""
        return self._shaped(self._components["u"].value @ [1, 1j])

    @property
    def pd_rms(self) -> np.ndarray:
        """Absolute rms of PD, as a fraction. A weak one is biased high: use `upper_limit`."""
        return self._shaped(self._components["pd"].rms)

    @property
    def pd_rms_err(self) -> np.ndarray:
        """The error of `pd_rms`, as a fraction."""
        return self._shaped(self._components["pd"].rms_err)

    @property
    def pd_lag(self) -> np.ndarray:
        """Phase lag in radians; positive when PD follows the flux."""
        return self._shaped(self._components["pd"].lag)

    @property
    def pd_lag_err(self) -> np.ndarray:
        """The error of `pd_lag`, in radians."""
        return self._shaped(self._components["pd"].lag_err)

    @property
    def pd_time_lag(self) -> np.ndarray:
        """`pd_lag` in seconds, at the band's ``effective_freq``."""
        return self._shaped(self._time_lag("pd")[0])

    @property
    def pd_time_lag_err(self) -> np.ndarray:
        """The error of `pd_time_lag`, in seconds."""
        return self._shaped(self._time_lag("pd")[1])

    @property
    def pd_chi2(self) -> np.ndarray:
        """The test of a steady PD alone, with 2 degrees of freedom."""
        return self._shaped(self._components["pd"].chi2)

    @property
    def pd_p_value(self) -> np.ndarray:
        """The chance of so high a `pd_chi2` with a steady PD."""
        return self._shaped(self._components["pd"].p_value)

    @property
    def pd_sigma(self) -> np.ndarray:
        """`pd_p_value` as a two-sided Gaussian significance."""
        return self._shaped(self._components["pd"].sigma)

    @property
    def pa_rms(self) -> np.ndarray:
        """Absolute rms of PA, in radians. A weak one is biased high: use `upper_limit`."""
        return self._shaped(self._components["pa"].rms)

    @property
    def pa_rms_err(self) -> np.ndarray:
        """The error of `pa_rms`, in radians."""
        return self._shaped(self._components["pa"].rms_err)

    @property
    def pa_lag(self) -> np.ndarray:
        """Phase lag in radians; positive when PA follows the flux."""
        return self._shaped(self._components["pa"].lag)

    @property
    def pa_lag_err(self) -> np.ndarray:
        """The error of `pa_lag`, in radians."""
        return self._shaped(self._components["pa"].lag_err)

    @property
    def pa_time_lag(self) -> np.ndarray:
        """`pa_lag` in seconds, at the band's ``effective_freq``."""
        return self._shaped(self._time_lag("pa")[0])

    @property
    def pa_time_lag_err(self) -> np.ndarray:
        """The error of `pa_time_lag`, in seconds."""
        return self._shaped(self._time_lag("pa")[1])

    @property
    def pa_chi2(self) -> np.ndarray:
        """The test of a steady PA alone, with 2 degrees of freedom."""
        return self._shaped(self._components["pa"].chi2)

    @property
    def pa_p_value(self) -> np.ndarray:
        """The chance of so high a `pa_chi2` with a steady PA."""
        return self._shaped(self._components["pa"].p_value)

    @property
    def pa_sigma(self) -> np.ndarray:
        """`pa_p_value` as a two-sided Gaussian significance."""
        return self._shaped(self._components["pa"].sigma)

    @property
    def mean_q(self) -> float | np.ndarray:
        """The mean q, as a fraction, in each energy band."""
        return self._by_energy(self._mean[:, 0])

    @property
    def mean_u(self) -> float | np.ndarray:
        """The mean u, as a fraction, in each energy band."""
        return self._by_energy(self._mean[:, 1])

    @property
    def mean_err(self) -> float | np.ndarray:
        """The error of `mean_q`, and of `mean_u`."""
        return self._by_energy(self._mean[:, 2])

    @property
    def mean_pd(self) -> float | np.ndarray:
        """The mean PD, as a fraction, in each energy band."""
        return self._by_energy(stokes.to_polar(*self._mean.T[:2])[0])

    @property
    def mean_pa(self) -> float | np.ndarray:
        """The mean PA, in radians, in each energy band."""
        return self._by_energy(stokes.to_polar(*self._mean.T[:2])[1])

    @property
    def energy_edges(self) -> np.ndarray | None:
        """Edges of the energy bands in keV, or None."""
        return np.array(edges) if (edges := self.settings["energy_edges"]) else None

    def upper_limit(self, confidence: float = 0.99) -> AmplitudeLimits:
        """Upper limits on the rms of PD, PA, q and u, valid from zero signal upward.

        Parameters
        ----------
        confidence : float
            The chance that a limit lies above the true amplitude.

        Returns
        -------
        AmplitudeLimits
        """
        confidence = checks.probability("confidence", confidence)
        snr = self.flux_snr.reshape(self.freq.size, -1)[:, :1]
        shortfall = limits.power_shortfall(self._power_err, snr - self._threshold, confidence)
        return self._limits(
            "upper limits",
            confidence,
            lambda c: self._allowance * limits.upper_limit(c, shortfall, confidence),
        )

    def detectable_amplitude(self, confidence: float = 0.99) -> AmplitudeLimits:
        """The smallest amplitudes that count as detections: the counterpart of MDP99.

        Parameters
        ----------
        confidence : float
            The chance that noise alone stays below them.

        Returns
        -------
        AmplitudeLimits
        """
        confidence = checks.probability("confidence", confidence)
        return self._limits(
            "detectable amplitudes", confidence, lambda c: limits.detectable(c, confidence)
        )

    def _limits(
        self, quantity: str, confidence: float, compute: Callable[[Component], np.ndarray]
    ) -> AmplitudeLimits:
        return AmplitudeLimits(
            settings=self.settings | {"quantity": quantity},
            provenance=self.provenance,
            confidence=confidence,
            **{
                f"{name}_rms": self._shaped(compute(self._components[name]))
                for name in self._components
            },
        )
