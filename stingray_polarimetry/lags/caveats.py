"""Find where a changing source makes an amplitude mean less than it seems to."""

import numpy as np

from ..caveats import warn
from .amplitudes import Component
from .engine.sums import LagSums

_DEEP_FLUX_RMS = 0.3  # here second-order terms reach about 10%
_WIDE_PA_RMS = 0.2  # radians
_DETECTED = 0.01
_LAG_CHI2 = 22.0  # noise alone passes this in about one band in 2,000
_LAG_LOSS = 0.97  # a mean amplitude below this share of the parts' own is worth a warning
_ALIGNED = 0.9  # and so are these shares: of a signal that survives in the sky's frame,
_MOSTLY = 0.75  # of the time that has a direction,
_EVEN = 0.97  # and of an amplitude that a changing rms leaves


def nonlinear(
    components: dict[str, Component], flux_rms: np.ndarray, pd: np.ndarray, doubled: np.ndarray
) -> np.ndarray:
    """Where first order fails: a deep pulse, a wide swing, or the echo of a slower signal.

    ``doubled`` is true where the row's filter holds twice the frequencies of the column's.
    """
    degree, angle = components["pd"], components["pa"]
    found = [np.nan_to_num(c.rms) * (c.p_value < _DETECTED) for c in (degree, angle)]
    flags = (flux_rms > _DEEP_FLUX_RMS) | (found[1] > _WIDE_PA_RMS)
    doubled = doubled & ~np.eye(len(doubled), dtype=bool)
    # Two waves of rms a and b make one of rms a b / √2 at twice their frequency.
    echoes = (
        2 * pd * found[1] ** 2 + flux_rms * found[0],
        (flux_rms + found[0] / pd) * found[1],
    )
    for component, rms, echo in zip((degree, angle), found, echoes, strict=True):
        echo, error = doubled @ np.nan_to_num(echo) / np.sqrt(2), component.rms_err
        flags |= (rms > 0) & (echo > error / 2) & (rms < 1.25 * echo + 3 * error)
    return flags


def lag_changes(sums: LagSums) -> np.ndarray:
    """Where parts of the observation disagree on a lag, so that the signal partly cancels."""
    parts = sums.parts
    signal = parts.signal.copy().view(complex)
    variance = np.trace(parts.spread, axis1=-2, axis2=-1)[..., None] / 2
    variance = variance * np.diagonal(parts.pooled, axis1=-2, axis2=-1)
    pulls = np.nan_to_num(signal / np.sqrt(variance), posinf=0, neginf=0)
    # What is left when the parts share one lag, each with an amplitude of its own.
    turns = np.exp(2j * np.pi * np.arange(36) / 36)
    best = np.max(
        [np.sum(np.maximum((pulls * turn).real, 0) ** 2, axis=0) for turn in turns], axis=0
    )
    excess = np.sum(np.abs(pulls) ** 2, axis=0) - best
    lost = np.abs(signal.sum(axis=0)) < _LAG_LOSS * np.abs(signal).sum(axis=0)
    return (lost & (excess > _LAG_CHI2 + 2 * np.log(excess[..., 0].size))).any(axis=-1)


def warn_where(code: str, flags: np.ndarray, text: str, noun: str) -> None:
    """Warn if any band is flagged. Their count takes the place of ``{}`` in the text."""
    if flags.any():
        count = "" if flags.size == 1 else f" in {flags.sum()} of the {flags.size} {noun}"
        warn(code, text.replace("{}", count), np.flatnonzero(flags))


def of_changes(
    sums: LagSums, measured: np.ndarray, evenness: np.ndarray, flaring: np.ndarray, noun: str
) -> None:
    """Warn of the bands that have amplitudes. ``evenness`` and ``flaring`` are by frequency."""
    directed = np.isfinite(sums.pd)
    warn_where(
        "mean_pa_changes",
        (sums.alignment < _ALIGNED) & np.ones_like(measured),
        "the mean PA changes over the observation{}. PD and PA amplitudes follow it, but chi2 and "
        "those of q and u do not, and may miss a signal; see mean_test, and BinnedPolarization or "
        "HENpolbins",
        noun,
    )
    warn_where(
        "partly_unpolarized",
        measured & directed & (sums.kept < _MOSTLY),
        "for much of the time the mean polarisation is not detected{}, so PD and PA amplitudes "
        "describe only the rest",
        noun,
    )
    warn_where(
        "rms_changes",
        measured & (evenness[:, None] < _EVEN),
        "the fractional rms of the flux changes over the observation{}, so amplitudes may be off "
        f"by {1 - evenness.min():.0%}; limits allow for that, but its parts are better analysed "
        "apart",
        noun,
    )
    warn_where(
        "lag_changes",
        lag_changes(sums),
        "the lag of the polarisation changes over the observation{}, so its amplitude partly "
        "cancels and limits hold only for the mean; analyse its parts apart",
        noun,
    )
    warn_where(
        "brightness_changes",
        measured & (flaring[:, None] > 1 / _EVEN),
        "the brightness changes within segments{}, so amplitudes may be up to "
        f"{flaring.max() - 1:.0%} too high; shorten segment_size",
        noun,
    )
