"""The format version, and the steps that bring an older state up to it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..exceptions import InvalidFileError
from ..support.covariance import block_diagonal

FORMAT_VERSION = 4
State = dict[str, Any]


def _profile_has_null_errors(state: State) -> State:
    """A fold's test of constancy takes the unpolarised errors, scaled to the bins' own scatter."""
    good = np.isfinite(state["q_err"])
    noise = state["_noise"]
    shares = (state["q_err"] ** 2 + state["u_err"] ** 2)[good] / (2 * noise[good] ** 2)
    shrink = np.sqrt(np.median(shares)) if good.any() else np.nan
    return state | {"_null_err": np.where(good, shrink * noise, np.nan)}


def _lags_are_as_they_were(state: State) -> State:
    """The corrections for changing sources need the events, so none is made."""
    mean = state["_mean"]
    angle = state["_components"]["pa"]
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


def _pair_of(first: State, second: State) -> State:
    """Two amplitudes that were stored apart, with no covariance between them."""
    return {
        "value": np.concatenate([first["value"], second["value"]], axis=-1),
        "noise": block_diagonal(first["noise"], second["noise"]),
        "covariance": block_diagonal(first["covariance"], second["covariance"]),
        "chi2": np.stack([first["chi2"], second["chi2"]], axis=-1),
        "scale_err": np.stack([first["mean_err"], second["mean_err"]], axis=-1),
        "budget": None,
    }


def _amplitudes_are_one_value(state: State) -> State:
    """Gather the amplitudes' entries. Their shared errors and cospectra were not kept."""
    parts = state["_components"]
    shape = parts["pd"]["chi2"].shape
    stokes = _pair_of(parts["q"], parts["u"])
    if "covariance" in state:
        stokes["covariance"] = state["covariance"].reshape(*shape, 4, 4)
    # The flux's signal-to-noise from which each kind of result had amplitudes.
    threshold = np.full((shape[0], 1), 3.0)
    if "components" in state:
        threshold[state["freq"] > 0] = 5.0
    if "n_stacked" in state:
        threshold[:] = -20.0
    q, u, error = state["_mean"].T
    pd = state.get("_own_pd", np.where(state["_directed"], np.hypot(q, u), np.nan))
    amplitudes = {
        "stokes": stokes,
        "polar": _pair_of(parts["pd"], parts["pa"]),
        "chi2": state["chi2"].reshape(shape),
        "mean": {"q": q, "u": u, "error": error, "pd": pd, "detected": state["_directed"]},
        "flux": {
            "freq": state["freq"],
            "effective_freq": state["effective_freq"],
            "freq_err": state["_freq_err"],
            "rms": state["flux_rms"].reshape(shape),
            "rms_err": state["flux_rms_err"].reshape(shape),
            "snr": state["flux_snr"].reshape(shape),
            "threshold": threshold,
            "power_err": state["_power_err"],
            "reference_rms": None,
            "lag": None,
            "cospectra": None,
            "subject": None,
            "count_share": None,
        },
        "limit_inflation": state["_allowance"],
        "nonlinear": state["_nonlinear"],
    }
    return state | {"_amplitudes": amplitudes}


def _fold_has_no_sample(state: State) -> State:
    return state | {"_sample": None}


def _fold_has_independent_bins(state: State) -> State:
    """The rate's relative error stands in for that of the net weight. ``mjdref`` was not kept."""
    rate = np.where(state["rate"] > 0, state["rate"], np.inf)
    return state | {
        "_scale_err": np.nan_to_num(state["rate_err"] / rate),
        "_noise_share": np.zeros(rate.shape),
        "_mjdref": 0.0,
    }


def _bins_have_no_sample(state: State) -> State:
    """In bins of time the events' mean was not kept either, so the centre stands in."""
    return state | {"_sample": None, "_event_mean": state["center"]}


def _fit_has_one_set(state: State) -> State:
    """A geometry with a steady flux also keeps the free PD in each bin that it was fitted with."""
    points = [one | {"pd_orders": {"rvm+constant": None}} for one in state["_points"]]
    only = {"points": points, "view": state["_view"], "amplitudes": None, "model_view": None}
    return state | {"_sets": [only]}


def _with_no_flux_lag_err(amplitudes: State) -> State:
    return amplitudes | {"flux": amplitudes["flux"] | {"lag_err": None}}


def _flux_lag_has_no_error(state: State) -> State:
    return state | {"_amplitudes": _with_no_flux_lag_err(state["_amplitudes"])}


def _fitted_bins_share_no_noise(state: State) -> State:
    def with_entry(own: State) -> State:
        points = own["points"] and [one | {"shared_err": np.empty(0)} for one in own["points"]]
        data = own["amplitudes"]
        if data is not None:
            data = data | {"amplitudes": _with_no_flux_lag_err(data["amplitudes"])}
        return own | {"points": points, "amplitudes": data}

    return state | {"_sets": [with_entry(own) for own in state["_sets"]]}


def _peaks_all_drift(state: State) -> State:
    """Every peak moved with the QPO, and kept its width."""
    lorentzians = state["_lorentzians"]
    steady = np.zeros(len(lorentzians["order"]), dtype=bool)
    return state | {"_lorentzians": lorentzians | {"steady": steady, "constant_quality": False}}


# By kind and version: the step from that version's state to the next one's.
_STEPS: dict[tuple[str, int], Callable[[State], State]] = {
    ("PolarimetricLagSpectrum", 1): _lags_are_as_they_were,
    ("PulseProfile", 1): _profile_has_null_errors,
    ("BinnedPolarization", 2): _bins_have_no_sample,
    ("ComponentPolarization", 2): _amplitudes_are_one_value,
    ("PolarimetricLagSpectrum", 2): _amplitudes_are_one_value,
    ("PolarizationFit", 2): _fit_has_one_set,
    ("PulseProfile", 2): _fold_has_no_sample,
    ("StackedAmplitudes", 2): _amplitudes_are_one_value,
    ("FluxComponents", 3): _peaks_all_drift,
    ("ComponentPolarization", 3): _flux_lag_has_no_error,
    ("PolarimetricLagSpectrum", 3): _flux_lag_has_no_error,
    ("StackedAmplitudes", 3): _flux_lag_has_no_error,
    ("PolarizationFit", 3): _fitted_bins_share_no_noise,
    ("PulseProfile", 3): _fold_has_independent_bins,
}


# Up to format 2, a caveat was a sentence alone. These words tell which one it was.
_CODES_BY_WORDS = {
    "some amplitudes are NaN": "inputs_left_out",
    "amplitudes in no input": "no_inputs",
    "the observations disagree": "inputs_disagree",
    "carry warnings; see provenance": "inputs_warned",
    "the data do not constrain": "unconstrained",
    "reaches a bound": "at_bound",
    "the model is a poor fit": "poor_fit",
    "faster than the bins": "unresolved_swing",
    "separate solutions": "several_modes",
    "under 2 sigma of polarisation": "weak_bins",
    "the flux does not vary": "flux_steady",
    "above its background": "lost_in_background",
    "too few events": "too_few_events",
    "the angles are not spread": "odd_angles",
    "no direction to vary": "unpolarized",
    "the pulse is deep": "nonlinear",
    "IXPE's dither": "dither",
    "the mean PA changes": "mean_pa_changes",
    "for much of the time": "partly_unpolarized",
    "the fractional rms of the flux changes": "rms_changes",
    "the lag of the polarisation changes": "lag_changes",
    "the brightness changes": "brightness_changes",
    "the flux has no ": "no_component",
    "may have leaked": "leak",
    "did not converge": "not_converged",
    "the fit is poor": "poor_fit",
    "a noise component is too": "noise_extrapolated",
    "no QPO was found": "no_qpo",
    "no harmonic was found": "no_harmonic",
    "no biphase": "no_biphase",
    "dead time moved the biphase": "biphase_dead_time",
    "the times are local": "not_barycentred",
}


def coded_caveats(state: State) -> list[State]:
    """The caveats of a result from before format 3, which did not record their bands."""

    def code_of(message: str) -> str:
        codes = (code for words, code in _CODES_BY_WORDS.items() if words in message)
        return next(codes, "old_format")

    return [
        {"code": code_of(message), "message": message, "bands": ()}
        for message in state.get("_caveats", [])
    ]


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
