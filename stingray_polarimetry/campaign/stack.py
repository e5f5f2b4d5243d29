"""Average the PD and PA amplitudes of several observations, each in its own frame."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .. import significance
from ..caveats import warn, with_caveats
from ..exceptions import InvalidArgumentError
from ..lags.result import AmplitudeResult, strongest_sigma
from ..lags.spectrum import PolarimetricLagSpectrum
from ..qpo.polarization import ComponentPolarization
from ..storage.migrations import State
from ..storage.tables import input_files
from ..support.files import PathLike
from .agreement import AgreementTest
from .average import average
from .components import with_common_names
from .inputs import MATCHING, Input, check_fits_in

MAX_INPUTS = 10_000
_DISAGREEMENT = 1e-3  # the chance that observations which agree are said not to
# These caveats are about amplitudes that are NaN, or about settings, so a stack does not use them.
_HARMLESS = {
    "flux_steady",
    "lost_in_background",
    "too_few_events",
    "unpolarized",
    "no_component",
    "no_harmonic",
    "segment_size_changed",
    "energy_edges_cut",
    "events_left_out",
}
Stackable = PolarimetricLagSpectrum | ComponentPolarization | PathLike


@dataclass(init=False, repr=False, eq=False)
class StackedAmplitudes(AmplitudeResult):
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
    _input_chi2: np.ndarray  # about the mean, as (PD or PA, input, frequency, energy)

    def __init__(self, inputs: list[Input]) -> None:
        aligned = with_common_names(inputs)
        first = aligned[0]
        files = [name for one in inputs for name in input_files(one.provenance)]
        files += [one.name for one in inputs if one.path is not None]
        self.settings = {key: first.settings[key] for key in MATCHING if key in first.settings}
        self.provenance = {
            "files": list(dict.fromkeys(files)),
            "inputs": [one.record for one in inputs],
        }
        self.m = sum(one.m for one in inputs)
        self.n_events = sum(one.n_events for one in inputs)
        self.mean_test = None
        self._amplitudes, self._input_chi2 = average([one.amplitudes for one in aligned])
        self.n_stacked = self._shaped(np.isfinite(self._input_chi2[0]).sum(axis=0))
        _warn_of_doubts(aligned, self._input_chi2, self.null_test())

    def _pack(self) -> State:
        return super()._pack() | {"_apart": self._input_chi2}

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        self._input_chi2 = state["_apart"]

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
        used = np.isfinite(self._input_chi2)
        chi2 = float(np.nansum(self._input_chi2))
        dof = 2 * int(np.maximum(used.sum(axis=1) - 1, 0).sum())
        log_p = significance.chi2_log_p(chi2, dof) if dof else 0.0
        return AgreementTest(
            settings=self.settings,
            provenance=self.provenance,
            chi2=chi2,
            dof=dof,
            p_value=float(np.exp(log_p)),
            sigma=float(significance.sigma(log_p)),
            input_chi2=np.nansum(self._input_chi2, axis=(0, 2, 3)),
            input_dof=2 * used.sum(axis=(0, 2, 3)),
        )

    def _describe(self) -> str:
        count = self._input_chi2.shape[1]
        observations = "1 observation" if count == 1 else f"{count} observations"
        return (
            f"{observations}, at most {strongest_sigma(self):.1f} sigma after trials; they differ "
            f"by {self.null_test().sigma:.1f} sigma"
        )


def _warn_of_doubts(inputs: list[Input], input_chi2: np.ndarray, test: AgreementTest) -> None:
    used = np.isfinite(input_chi2)
    in_stack = used.any(axis=1)  # (PD or PA, frequency, energy)
    # A source need not have any component but its QPO.
    is_expected = np.array([np.isfinite(one.amplitudes.flux.freq) for one in inputs])
    is_expected[:, 0] = True
    left_out = in_stack[:, None] & ~used & is_expected[..., None]
    if left_out.any():
        names = [one.name for n, one in enumerate(inputs) if left_out[:, n].any()]
        warn(
            "inputs_left_out",
            f"some amplitudes are NaN, and left out, in {', '.join(names)}",
            np.flatnonzero(left_out.any(axis=(0, 1))),
        )
    empty = np.flatnonzero(~in_stack.all(axis=0) & is_expected.max(axis=0)[:, None])
    if empty.size:
        warn("no_inputs", "some bands have amplitudes in no input", empty)

    # One band that disagrees is lost in the χ² of all, so each is also tested alone.
    by_band = significance.chi2_log_p(np.nansum(input_chi2, axis=1), max(2 * len(inputs) - 2, 2))
    worst_band = np.exp(significance.after_trials(by_band).min())
    if min(test.p_value, worst_band) < _DISAGREEMENT / 2:
        warn(
            "inputs_disagree",
            f"the observations disagree ({test.sigma:.1f} sigma over all bands), above all "
            f"{inputs[test.input_chi2.argmax()].name}; the stack is only their mean",
        )
    warned = [one.name for one in inputs if {caveat.code for caveat in one.caveats} - _HARMLESS]
    if warned:
        message = f"the amplitudes of {', '.join(warned)} carry warnings; see provenance"
        warn("inputs_warned", message)


@with_caveats
def stack(results: Iterable[Stackable]) -> StackedAmplitudes:
    """Combine the lag spectra, or the component results, of several observations.

    PD and PA amplitudes are averaged as complex numbers, so the observations may have any mean PA,
    and only what has the same lag in all of them adds up.

    Parameters
    ----------
    results : iterable of PolarimetricLagSpectrum, of ComponentPolarization, or of their files
        With the same bands, and no events in common. They are taken one at a time. Components
        are matched by name. If the results differ in their number of noise components, the
        strongest of each is stacked, as ``"noise"``.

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
    >>> print(f"PA rms {stacked.pa_rms[0]:.3f} ± {stacked.pa_rms_err[0]:.3f} rad")
    PA rms 0.076 ± 0.010 rad
    """
    if isinstance(results, str | os.PathLike) or not isinstance(results, Iterable):
        raise InvalidArgumentError("results must be a list of results or of their files")
    inputs: list[Input] = []
    for index, item in enumerate(results):
        if index == MAX_INPUTS:
            raise InvalidArgumentError(f"the stack is past the limit of {MAX_INPUTS:,} inputs")
        new = Input.of(item, index)
        check_fits_in(new, inputs)
        inputs.append(new)
    if not inputs:
        raise InvalidArgumentError("there is nothing to stack")
    with np.errstate(divide="ignore", invalid="ignore"):
        return StackedAmplitudes(inputs)
