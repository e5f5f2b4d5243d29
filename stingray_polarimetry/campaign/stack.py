"""Average the PD and PA amplitudes of several observations, each in its own frame."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .. import significance
from ..caveats import warn, with_caveats
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..lags.amplitudes import Component, chi_square, quadratic
from ..lags.limits import power_shortfall
from ..lags.spectrum import PolarimetricLagSpectrum
from ..lags.tables import AmplitudeSpectrum, strongest_sigma
from ..qpo.flux.decompose import PEAK_SIGMA
from ..qpo.polarization import ComponentPolarization
from ..storage.migrations import State
from ..storage.tables import input_files
from ..support.files import PathLike
from .agreement import AgreementTest
from .inputs import MATCHING, Input, check_fits_in

MAX_INPUTS = 10_000
_DISCORD = 1e-3
_FAINT_LOSS = 0.06  # of an amplitude, where the flux's power is barely detected
# These caveats are about amplitudes that are NaN, or about settings, so a stack does not use them.
_HARMLESS = {
    "flux_steady",
    "lost_in_background",
    "too_few_events",
    "unpolarized",
    "no_component",
    "segment_size_changed",
    "energy_edges_cut",
    "events_left_out",
}
Stackable = PolarimetricLagSpectrum | ComponentPolarization | PathLike


def _average(each: Component) -> tuple[Component, np.ndarray, np.ndarray]:
    """The mean over the first axis, each input's share of it, and each one's χ² about it."""
    used = np.isfinite(each.chi2) & np.isfinite(each.covariance).all(axis=(-1, -2))
    some, blank = used.any(axis=0), ~used[..., None, None]
    weight = np.linalg.inv(np.where(blank, np.eye(2), each.noise)) * ~blank
    total = np.where(some[..., None, None], weight.sum(axis=0), np.eye(2))
    noise = np.linalg.inv(total) * np.where(some, 1, np.nan)[..., None, None]
    value = (noise @ np.sum(weight @ np.nan_to_num(each.value)[..., None], axis=0))[..., 0]
    covariance = (
        noise @ np.sum(weight @ np.where(blank, 0, each.covariance) @ weight, axis=0) @ noise
    )
    shares = np.trace(noise @ weight, axis1=-2, axis2=-1) / 2
    mean_err = np.linalg.norm(shares * np.nan_to_num(each.mean_err), axis=0)
    apart = np.where(used, chi_square(each.value - value, each.covariance), np.nan)
    return Component(value, noise, covariance, quadratic(value, total), mean_err), shares, apart


@dataclass(init=False, repr=False, eq=False)
class StackedAmplitudes(AmplitudeSpectrum):
    """Several observations as one, from `stack`.

    It has the PD and PA attributes, limits and plots of `PolarimetricLagSpectrum`. Those of q and
    u, and the means, are NaN, since each observation has its own frame. ``chi2`` is the sum of
    ``pd_chi2`` and ``pa_chi2``, and ``provenance["inputs"]`` records every input.

    Attributes
    ----------
    n_stacked : numpy.ndarray
        The number of observations that have amplitudes in each band.
    m, n_events : int
        Their segments and events in all.
    """

    n_stacked: np.ndarray
    m: int
    n_events: int
    _apart: np.ndarray  # χ² about the mean: by PD or PA, input, filter and energy band

    def __init__(self, inputs: list[Input]) -> None:
        first, shape = inputs[0], inputs[0].state["_components"]["pd"]["chi2"].shape
        self.settings = {key: first.settings[key] for key in MATCHING if key in first.settings}
        files = [name for one in inputs for name in input_files(one.provenance)]
        files += [one.name for one in inputs if not one.name.startswith("item ")]
        self.provenance = {
            "files": list(dict.fromkeys(files)),
            "inputs": [one.record for one in inputs],
        }
        self.m, self.n_events = (sum(one.state[key] for one in inputs) for key in ("m", "n_events"))

        def each(key: str) -> np.ndarray:
            return np.array(
                [np.broadcast_to(np.reshape(i.state[key], (shape[0], -1)), shape) for i in inputs]
            )

        found = {}
        for name in ("pd", "pa"):
            parts = [one.state["_components"][name] for one in inputs]
            found[name] = _average(
                Component(**{k: np.array([p[k] for p in parts]) for k in parts[0]})
            )
        (pd, _, pd_apart), (pa, _, pa_apart) = found.values()
        blank = Component(**{key: value * np.nan for key, value in vars(pd).items()})
        self._components, self._apart = (
            {"q": blank, "u": blank, "pd": pd, "pa": pa},
            np.array([pd_apart, pa_apart]),
        )
        self.chi2, self.n_stacked = (
            self._shaped(pd.chi2 + pa.chi2),
            self._shaped(np.isfinite(pd_apart).sum(axis=0)),
        )
        if not self.n_stacked.any():
            raise InsufficientDataError(
                "no input has PD and PA amplitudes, which need a flux that varies and a mean "
                "polarisation"
            )
        self._mean, self.mean_test = np.full((shape[1], 3), np.nan), None
        self._directed = np.isfinite(pd.chi2).sum(axis=0) > 0
        self._nonlinear = each("_nonlinear").sum(axis=0) > 0
        keys = "freq effective_freq _freq_err flux_rms flux_rms_err flux_snr _power_err _allowance"
        values = {key: each(key) for key in keys.split()}
        self._flux(values, found["pd"][1])
        self._allow(
            values, np.array([shares for _, shares, _ in found.values()]), "names" in self.settings
        )
        self._judge(inputs)

    def _flux(self, each: dict[str, np.ndarray], shares: np.ndarray) -> None:
        def mean(values: np.ndarray) -> np.ndarray:
            return np.sum(shares * np.nan_to_num(values), axis=0)

        self.flux_rms = self._shaped(mean(each["flux_rms"]))
        self.flux_rms_err = self._shaped(
            np.linalg.norm(shares * np.nan_to_num(each["flux_rms_err"]), axis=0)
        )
        self.flux_snr = self._shaped(
            np.linalg.norm(np.nan_to_num(each["flux_snr"]) * (shares > 0), axis=0)
        )
        band = np.isfinite(shares[0]).argmax(axis=1)[:, None]  # the first that has amplitudes
        self.freq, self.effective_freq = (
            np.take_along_axis(mean(each[key]), band, 1)[:, 0] for key in ("freq", "effective_freq")
        )
        spread = mean((each["effective_freq"] - self.effective_freq[:, None]) ** 2)
        self._freq_err = np.sqrt(spread + mean(shares * each["_freq_err"] ** 2))

    def _allow(self, each: dict[str, np.ndarray], shares: np.ndarray, named: bool) -> None:
        """A power that was only just detected is probably too high, and its amplitude too low."""
        errors, snr = np.nan_to_num(each["_power_err"]), np.nan_to_num(each["flux_snr"])
        threshold = np.where(named & (each["freq"] > 0), PEAK_SIGMA, significance.DETECTION_SIGMA)
        short = np.minimum(power_shortfall(errors, snr - threshold, 0.5), 0.5)
        kept = np.minimum(np.sqrt(1 - short), 1 - _FAINT_LOSS * (5 / np.maximum(snr, 5)) ** 2)
        self._allowance = 1 / np.sum(
            shares * kept / np.nan_to_num(each["_allowance"], nan=1), axis=1
        ).min(axis=0)
        self._power_err = np.linalg.norm(shares * errors, axis=1).max(axis=0)

    def _judge(self, inputs: list[Input]) -> None:
        test, counts = self.null_test(), np.isfinite(self._apart).sum(axis=1)
        by_band = significance.chi2_log_p(np.nansum(self._apart, axis=1), 2 * len(inputs) - 2 or 2)
        odd = min(test.p_value, np.exp(significance.after_trials(by_band).min())) < _DISCORD / 2
        partial = [
            one.name
            for one, own in zip(inputs, np.swapaxes(self._apart, 0, 1), strict=True)
            if np.isnan(own[counts > 0]).any()
        ]
        warned = [one.name for one in inputs if {c.code for c in one.caveats} - _HARMLESS]
        if partial:
            warn(
                "inputs_left_out", f"some amplitudes are NaN, and left out, in {', '.join(partial)}"
            )
        if (counts == 0).any():
            warn("no_inputs", "some bands have amplitudes in no input")
        if odd:
            warn(
                "inputs_disagree",
                f"the observations disagree ({test.sigma:.1f} sigma over all bands), above all "
                f"{inputs[test.input_chi2.argmax()].name}; the stack is only their mean",
            )
        if warned:
            warn(
                "inputs_warned",
                f"the amplitudes of {', '.join(warned)} carry warnings; see provenance",
            )

    def _pack(self) -> State:
        return super()._pack() | {"_apart": self._apart}

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        self._apart = state["_apart"]

    @property
    def _threshold(self) -> float:
        return -20.0  # `_allow` has taken each input's own into account

    @property
    def freq_edges(self) -> np.ndarray | None:
        """Edges of the frequency bands in Hz; None for components."""
        return np.array(self.settings["freq_edges"]) if "freq_edges" in self.settings else None

    @property
    def names(self) -> tuple[str, ...] | None:
        """The components; None for frequency bands."""
        return tuple(self.settings["names"]) if "names" in self.settings else None

    def null_test(self) -> AgreementTest:
        """Test whether the observations agree.

        Returns
        -------
        AgreementTest
        """
        used, chi2 = np.isfinite(self._apart), float(np.nansum(self._apart))
        dof = 2 * int(np.maximum(used.sum(axis=1) - 1, 0).sum())
        log_p = significance.chi2_log_p(chi2, dof) if dof else 0.0
        return AgreementTest(
            settings=self.settings,
            provenance=self.provenance,
            chi2=chi2,
            dof=dof,
            p_value=float(np.exp(log_p)),
            sigma=float(significance.sigma(log_p)),
            input_chi2=np.nansum(self._apart, axis=(0, 2, 3)),
            input_dof=2 * used.sum(axis=(0, 2, 3)),
        )

    def _describe(self) -> str:
        count, test = self._apart.shape[1], self.null_test()
        return (
            f"{count} observation{'s' * (count > 1)}, at most {strongest_sigma(self):.1f} sigma "
            f"after trials; they differ by {test.sigma:.1f} sigma"
        )


@with_caveats
def stack(results: Iterable[Stackable]) -> StackedAmplitudes:
    """Combine the lag spectra, or the component results, of several observations.

    PD and PA amplitudes are averaged as complex numbers, so the observations may have any mean PA,
    and only what has the same lag in all of them adds up.

    Parameters
    ----------
    results : iterable of PolarimetricLagSpectrum, of ComponentPolarization, or of their files
        With the same bands, and no events in common. They are taken one at a time.

    Returns
    -------
    StackedAmplitudes

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> def one(n):
    ...     source = sp.VariableSource(sp.Pulsation(1.0), pd=0.3, pa=0.4 * n, pa_rms=0.1)
    ...     events = sp.simulate_observation(source, exposure=2000, rate=100, rng=n)
    ...     return sp.PolarimetricLagSpectrum(events, [0.9, 1.1], dt=1 / 16, segment_size=16)
    >>> stacked = sp.stack(map(one, range(4)))
    >>> bool(abs(stacked.pa_rms[0] - 0.1) < 3 * stacked.pa_rms_err[0] < 0.03)
    True
    """
    if isinstance(results, str | os.PathLike) or not isinstance(results, Iterable):
        raise InvalidArgumentError("results must be a list of results or of their files")
    inputs: list[Input] = []
    for index, item in enumerate(results):
        if index == MAX_INPUTS:
            raise InvalidArgumentError(f"the stack is past the limit of {MAX_INPUTS:,} inputs")
        check_fits_in(new := Input.of(item, index), inputs)
        inputs.append(new)
    if not inputs:
        raise InvalidArgumentError("there is nothing to stack")
    with np.errstate(divide="ignore", invalid="ignore"):
        return StackedAmplitudes(inputs)
