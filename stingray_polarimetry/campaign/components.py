"""Give component results the same rows, though each observation's flux was fitted on its own."""

import dataclasses
from typing import TypeVar

import numpy as np

from ..lags.amplitudes.value import AmplitudePair, FluxVariability, FourierAmplitudes
from .inputs import Input

Part = TypeVar("Part", AmplitudePair, FluxVariability)
_NOISE = "noise"
_MISSING = -1


def with_common_names(inputs: list[Input]) -> list[Input]:
    """Peaks are matched by name, and one that an input lacks is NaN there.

    Noise components are matched by name only if all inputs have as many. Otherwise the names mean
    different things, and each input's strongest is taken, as "noise".
    """
    each = [list(one.settings.get("names", ())) for one in inputs]
    if all(names == each[0] for names in each):
        return inputs
    everything = dict.fromkeys(name for names in each for name in names)
    peaks = [name for name in everything if not name.startswith(_NOISE)]
    noises = [[name for name in names if name.startswith(_NOISE)] for names in each]
    is_same_noise = all(noise == noises[0] for noise in noises)
    common = peaks + (noises[0] if is_same_noise else [_NOISE])

    aligned = []
    for one, names, noise in zip(inputs, each, noises, strict=True):
        row_of = {name: row for row, name in enumerate(names)}
        if noise and not is_same_noise:
            rms = np.nan_to_num(one.amplitudes.flux.rms).max(axis=1)
            row_of[_NOISE] = max((row_of[name] for name in noise), key=lambda row: rms[row])
        rows = np.array([row_of.get(name, _MISSING) for name in common])
        aligned.append(
            one._replace(
                amplitudes=_of_rows(one.amplitudes, rows), settings=one.settings | {"names": common}
            )
        )
    return aligned


def _taken(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Some rows of an array, with NaN for those that are missing."""
    taken = values[rows].astype(np.result_type(values, float))
    taken[rows == _MISSING] = np.nan
    return taken


def _part_of_rows(part: Part, rows: np.ndarray, left_out: tuple[str, ...]) -> Part:
    changes: dict[str, np.ndarray | None] = dict.fromkeys(left_out)
    for name, values in vars(part).items():
        if name not in left_out and values is not None:
            changes[name] = _taken(values, rows)
    return dataclasses.replace(part, **changes)  # type: ignore[arg-type]


def _of_rows(amplitudes: FourierAmplitudes, rows: np.ndarray) -> FourierAmplitudes:
    """As much of some components as a stack uses."""
    return dataclasses.replace(
        amplitudes,
        stokes=_part_of_rows(amplitudes.stokes, rows, left_out=("budget",)),
        polar=_part_of_rows(amplitudes.polar, rows, left_out=("budget",)),
        chi2=_taken(amplitudes.chi2, rows),
        flux=_part_of_rows(amplitudes.flux, rows, left_out=("cospectra", "count_share")),
        limit_inflation=_taken(amplitudes.limit_inflation, rows),
        nonlinear=_taken(amplitudes.nonlinear, rows) == 1,
    )
