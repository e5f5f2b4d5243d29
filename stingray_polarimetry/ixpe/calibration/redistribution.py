"""The modulation factor of a channel, whose photons come from a range of true energies."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from ...caveats import warn
from ...exceptions import InvalidFileError
from .. import mission
from .modfactor import Curve

_USED_KEV = (1.0, 12.0)  # the channels that the true spectrum is found from
_STEPS = 10  # of Richardson-Lucy deconvolution; more would sharpen the noise


def read_matrix(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """True energies in keV, and for each the chance of every channel, from an OGIP matrix."""
    try:
        with fits.open(path) as hdus:
            hdu = hdus["MATRIX"] if "MATRIX" in hdus else hdus["SPECRESP MATRIX"]
            table = hdu.data
            names = [name.upper() for name in hdu.columns.names]
            lowest = hdu.header.get(f"TLMIN{names.index('F_CHAN') + 1}", 0)
            if hdu.header.get("DETCHANS", mission.N_CHANNELS) != mission.N_CHANNELS:
                raise ValueError("another instrument's channels")
            matrix = np.zeros((len(table), mission.N_CHANNELS))
            columns = (table[name] for name in ("N_GRP", "F_CHAN", "N_CHAN", "MATRIX"))
            for row, n_groups, firsts, sizes, values in zip(matrix, *columns, strict=True):
                groups = zip(np.ravel(firsts)[:n_groups] - lowest, np.ravel(sizes), strict=False)
                channels = [
                    channel for first, size in groups for channel in range(first, first + size)
                ]
                row[channels] = np.ravel(values)[: len(channels)]
            energy = (table["ENERG_LO"].astype(float) + table["ENERG_HI"]) / 2
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise InvalidFileError(f"{path} is not a response matrix of IXPE's 375 channels") from error
    if not (np.isfinite(matrix).all() and matrix.any()):
        raise InvalidFileError(f"{path} has an empty or damaged response matrix")
    return energy, np.maximum(matrix, 0)


def redistributed(curve: Curve, path: Path, spectrum: np.ndarray) -> Curve:
    r"""``curve`` averaged over each channel's true energies. ``spectrum`` is counts by channel.

    .. math:: \mu_j = \frac{\sum_E C(E) \, \mu(E) \, R_{Ej}}{\sum_E C(E) \, R_{Ej}}

    :math:`R_{Ej}` is the chance that a photon of true energy :math:`E` lands in channel :math:`j`,
    and :math:`C` is the counts by true energy. See :doc:`/method/bins`.
    """
    energy, matrix = read_matrix(path)
    channels = mission.channel_energy(np.arange(mission.N_CHANNELS))
    used = (channels >= _USED_KEV[0]) & (channels < _USED_KEV[1])
    counts = np.maximum(spectrum[used], 0)
    _warn_if_cut(channels[used], counts)
    first_guess = np.interp(energy, channels[used], counts, left=0, right=0)
    true_counts = _deconvolve(counts, matrix[:, used], first_guess)
    predicted = true_counts @ matrix
    modulated = (true_counts * curve(energy)) @ matrix
    values = np.divide(modulated, predicted, out=curve(channels), where=predicted > 0)
    known = (channels >= curve.energy[0] - 0.04) & (channels <= curve.energy[-1] + 0.04)
    return Curve(f"{curve.origin}, through {path.name}", channels[known], values[known], curve.path)


def _deconvolve(counts: np.ndarray, response: np.ndarray, true_counts: np.ndarray) -> np.ndarray:
    r"""Improve a guess of the counts by true energy, :math:`C`, from those by channel, :math:`D`.

    Each step is that of Richardson (1972, JOSA 62, 55) and Lucy (1974, AJ 79, 745):

    .. math:: C(E) \to \frac{C(E)}{\sum_j R_{Ej}} \sum_j R_{Ej} \frac{D_j}{\sum_{E'} C(E') R_{E'j}}
    """
    efficiency = response.sum(axis=1)
    for _ in range(_STEPS):
        predicted = true_counts @ response
        ratio = np.divide(counts, predicted, out=np.zeros(counts.size), where=predicted > 0)
        true_counts = true_counts * np.divide(
            response @ ratio, efficiency, out=np.zeros(efficiency.size), where=efficiency > 0
        )
    return true_counts


def _warn_if_cut(energy: np.ndarray, counts: np.ndarray) -> None:
    """A spectrum that ends early, on a full channel, has been cut and has not just faded."""
    seen = energy[counts > 0]
    if seen.size == 0:
        return
    ends_abruptly = counts[counts > 0][[0, -1]].max() > 20
    if ends_abruptly and (seen[0] > 1.2 or seen[-1] < 8.2):
        warn(
            "redistribute_biased",
            f"the events stop short at {seen[0]:.1f}-{seen[-1]:.1f} keV, which biases redistribute "
            "by several per cent; use files that were not cut in energy",
        )
