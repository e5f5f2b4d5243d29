"""The format version, and the steps that bring an older state up to it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..exceptions import InvalidFileError

FORMAT_VERSION = 2
State = dict[str, Any]


def _profile_has_null_errors(state: State) -> State:
    good, noise = np.isfinite(state["q_err"]), state["_noise"]
    shares = (state["q_err"] ** 2 + state["u_err"] ** 2)[good] / (2 * noise[good] ** 2)
    shrink = np.sqrt(np.median(shares)) if good.any() else np.nan
    return state | {"_null_err": np.where(good, shrink * noise, np.nan)}


def _lags_are_as_they_were(state: State) -> State:
    """The corrections for changing sources need the events, so none is made."""
    mean, angle = state["_mean"], state["_components"]["pa"]
    wide = (np.linalg.norm(angle["value"], axis=-1) > 0.2) & (np.exp(-angle["chi2"] / 2) < 0.01)
    return state | {
        "effective_freq": state["freq"],
        "mean_test": None,
        "_directed": np.hypot(*mean.T[:2]) > np.sqrt(-2 * np.log(0.01)) * mean[:, 2],
        "_freq_err": np.zeros((len(wide), 1)),
        "_allowance": np.ones((len(wide), 1)),
        "_nonlinear": wide | (state["flux_rms"].reshape(wide.shape) > 0.3),
        "_as_observed": np.ones(wide.shape),
        "_caveats": ["format version 1: not corrected for binning or for a source that changes"],
    }


# By kind and version: the step from that version's state to the next one's.
_STEPS: dict[tuple[str, int], Callable[[State], State]] = {
    ("PolarimetricLagSpectrum", 1): _lags_are_as_they_were,
    ("PulseProfile", 1): _profile_has_null_errors,
}


def check_version(name: object, version: int) -> None:
    """Refuse a file from a later release."""
    if version > FORMAT_VERSION:
        raise InvalidFileError(
            f"{name} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade stingray_polarimetry"
        )


def upgrade(kind: str, state: State, version: int) -> State:
    """A state that was written in format ``version``, as `schema` has it today."""
    for old in range(version, FORMAT_VERSION):
        if step := _STEPS.get((kind, old)):
            state = step(state)
    return state
