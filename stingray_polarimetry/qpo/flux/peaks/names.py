"""Which of the fitted Lorentzians earn a name, and what the user must be told of the peaks."""

import numpy as np

from ....caveats import warn
from ..fitting import PEAK_SIGMA, Fit
from ..shapes import Grid, Lorentzians

_FURTHER = {"subharmonic": 0.5, "harmonic3": 3, "harmonic4": 4}


def name_components(
    fit: Fit, grid: Grid, has_qpo: bool, harmonic: bool, subharmonic: bool
) -> dict[str, int]:
    """Each name's index in the model, or -1 for a peak that was asked for and not found."""
    model = fit.model
    index_of = {"qpo": 0 if has_qpo else -1}
    if harmonic:
        index_of["harmonic"] = -1
        if has_qpo and _has_harmonic(fit) and is_peak(fit, grid, 2):
            index_of["harmonic"] = model.index_of(2)
    if subharmonic:
        index_of["subharmonic"] = -1
    if has_qpo:
        for name, order in _FURTHER.items():
            if model.index_of(order) >= 0:
                index_of[name] = model.index_of(order)
        known = {model.index_of(2), *index_of.values()}
        others = [index for index in np.flatnonzero(model.order) if index not in known]
        for number, index in enumerate(others, start=1):
            index_of[f"peak{number}"] = int(index)
    for number, index in enumerate(np.flatnonzero(model.order == 0), start=1):
        index_of[f"noise{number}"] = int(index)
    return index_of


def is_peak(fit: Fit, grid: Grid, order: int) -> bool:
    """A peak that is at a bound, unresolved or a mere shoulder stays in the model with no name."""
    model = fit.model
    index = model.index_of(order)
    if index < 0 or fit.at_bound[index]:
        return False
    width = model.width[index]
    if width * grid.length < 0.5 and width < 3 * fit.width_err[index]:
        return False
    if order == 2 or model.center > 4 * width:
        return True
    total = model.spectra(grid, np.ones(1)).sum(axis=(0, 1))
    below, top = np.interp([model.center - width, model.center], grid.freq, total)
    return bool(top > below)


def _has_harmonic(fit: Fit) -> bool:
    index = fit.model.index_of(2)
    return bool(index >= 0 and fit.snr[index] >= PEAK_SIGMA)


def is_narrow(model: Lorentzians, index: int) -> bool:
    """For a peak that earns no name: whether that is because it is like a pulse."""
    return bool(model.width[index] < 0.1 * model.center)


def warn_of_missing_peaks(index_of: dict[str, int], fit: Fit) -> None:
    """Say why a peak is NaN. Many a QPO simply has no harmonic, and that needs no warning."""
    model = fit.model
    if index_of["qpo"] < 0:
        warn("no_qpo", _absence(model, "QPO", 1), [0])
        return
    if index_of.get("harmonic") == -1 and _has_harmonic(fit):
        warn("no_harmonic", _absence(model, "harmonic", 2), [1])
    if index_of.get("subharmonic") == -1:
        row = list(index_of).index("subharmonic")
        warn("no_subharmonic", _absence(model, "subharmonic", 0.5), [row])


def _absence(model: Lorentzians, name: str, order: float) -> str:
    index = model.index_of(order)
    if index < 0:
        return f"no {name} was found at {PEAK_SIGMA:g} sigma, so its values are NaN"
    if is_narrow(model, index):
        fault = "too narrow for the segments, like a pulse"
    else:
        fault = "too broad, or out of reach"
    return (
        f"no {name} was found, so its values are NaN: the peak at "
        f"{order * model.center:.4g} Hz is {fault}"
    )


def warn_of_other_reading(index_of: dict[str, int], model: Lorentzians, lowest: bool) -> None:
    """Name the strongest peak if it is not the QPO. ``lowest``: the user did not choose."""
    peaks = {name: i for name, i in index_of.items() if i >= 0 and model.order[i] > 0}
    if not peaks:
        return
    name = max(peaks, key=lambda one: model.power[peaks[one]])
    if name == "qpo":
        return
    index = peaks[name]
    freq = model.order[index] * model.center
    way = f"qpo={freq:.3g}"
    if lowest and name == "harmonic":
        way = f"subharmonic=True or {way}"
    warn(
        "other_fundamental",
        f'the peak at {model.center:.3g} Hz ({np.sqrt(model.power[0]):.1%} rms) is taken as "qpo", '
        f'but "{name}" at {freq:.3g} Hz is stronger ({np.sqrt(model.power[index]):.1%}); '
        f"if that is the fundamental, give {way}",
        [0],
    )


def warn_of_unfitted_peak(freq: float) -> None:
    """For a peak that is in the data and not in the model."""
    warn(
        "unfitted_peak",
        f"a peak at {freq:.3g} Hz is not fitted, so any polarisation that follows it goes to the "
        "other components; harmonic=False, or a qpo= far from it, leaves a peak out",
    )
