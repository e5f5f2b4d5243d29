"""What a model of Fourier amplitudes is; steady polarisation; and a user's function as one.

A measured amplitude is the part of y = (P − P̄ I / Ī) / Ī that is coherent with the flux I, where
P = I (q + iu) and a bar is a mean over time. Its argument is its phase lag behind the flux.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from ...exceptions import InvalidArgumentError
from ...support import checks
from ..base import Model
from ..function import UserFunction
from ..parameter import Parameter


class FluxBands(NamedTuple):
    """The flux in the frequency bands, or in the components, that a model is asked about."""

    names: tuple[str, ...]  # of components; empty for frequency bands
    freq: np.ndarray  # (band): the effective frequency in Hz
    rms: np.ndarray  # (band): the reference's, free of dead time and of the time bins
    own: np.ndarray  # (band), complex: the rms of the fitted energies, and their lag behind it
    nodes: np.ndarray  # (band, node): frequencies within each band
    weights: np.ndarray  # (band, node): the flux's variance at each
    dead: float  # the dead fraction
    segment_size: float


class Prediction(NamedTuple):
    """For each row of values."""

    mean: np.ndarray  # (row): q + iu
    q: np.ndarray  # (row, band), complex
    u: np.ndarray
    flux_rms: np.ndarray | None = None  # (row, band), as seen through the dead time


class AmplitudeModel(Model):
    """The mean polarisation and its amplitudes. A subclass needs `parameters` and `predict`.

    Attributes
    ----------
    components : tuple of str, optional
        The components that it describes; empty if it is of frequency bands. By default any.
    predicts_flux : bool
        Whether the flux's rms is among its data.
    pairs : tuple of (str, str)
        Parameters m and ψ such that the prediction is nearly linear in each m exp(2iψ).
    guess_grid : dict
        For other parameters, the values from which first guesses are chosen. The first is the one
        along which there may be several minima. With neither, first guesses are random.
    """

    form = "amplitudes"
    components: tuple[str, ...] | None = None
    predicts_flux = False
    pairs: tuple[tuple[str, str], ...] = ()
    guess_grid: Mapping[str, np.ndarray] = {}

    def predict(self, values: np.ndarray, bands: FluxBands) -> Prediction:
        """``values`` has the shape (row, parameter)."""
        raise NotImplementedError

    def for_flux(self, bands: FluxBands) -> Self:
        """This model, with any ranges that depend on the frequencies filled in."""
        return self

    def branches(self, held: frozenset[str]) -> list[Self]:
        """Its forms between which no parameter chooses. A fit takes whichever is better.

        ``held`` are the parameters that are fixed or have a prior.
        """
        return [self]

    def n_degenerate(self, held: frozenset[str]) -> int:
        """By how many the numbers that its parameters can really change fall short of those."""
        return 0

    def free_to_trade(self, intervals: Mapping[str, tuple[float, float]]) -> set[str]:
        """The parameters of which only a combination is measured.

        ``intervals`` has the 68% interval of each one that is neither fixed nor has a prior.
        """
        return set()


class Steady(AmplitudeModel):
    """A polarisation that does not vary. Each energy band and each observation has its own."""

    name = "constant"
    parameters = (Parameter.pd(), Parameter.pa())
    shared = ()
    is_steady = True
    pairs = (("pd", "pa"),)
    contour_parameters = ("pa", "pd")

    def predict(self, values: np.ndarray, bands: FluxBands) -> Prediction:
        zero = np.zeros((len(values), bands.freq.size), dtype=complex)
        return Prediction(values[:, 0] * np.exp(2j * values[:, 1]), zero, zero)


class UserAmplitudes(UserFunction, AmplitudeModel):
    """``function(freq, flux_rms, **parameters)`` gives mean q and u, and the amplitudes of each."""

    form = "amplitudes"

    def predict(self, values: np.ndarray, bands: FluxBands) -> Prediction:
        """One row at a time, since the function need not broadcast."""
        function = self.callable_function()
        mean = np.empty(len(values), dtype=complex)
        amplitudes = np.empty((2, len(values), bands.freq.size), dtype=complex)
        for index, row in enumerate(values):
            with np.errstate(all="ignore"):
                answer = function(bands.freq.copy(), bands.rms.copy(), **self.by_name(row))
            q, u, amplitudes[0, index], amplitudes[1, index] = answer  # type: ignore[misc]
            mean[index] = checks.array("the mean q", q) + 1j * checks.array("the mean u", u)
        return Prediction(mean, amplitudes[0], amplitudes[1])

    def for_flux(self, bands: FluxBands) -> Self:
        """Try the function once, so that a wrong one gets a clear error."""
        guess = np.array([[one.first_guess for one in self.parameters]])
        try:
            prediction = self.predict(guess, bands)
        except (TypeError, ValueError) as error:
            names = ", ".join(one.name for one in self.parameters)
            raise InvalidArgumentError(
                f"a model of amplitudes must take (freq, flux_rms, {names}), and return the mean "
                "q, "
                f"the mean u, and the complex amplitudes of q and of u: {error}"
            ) from error
        if not all(np.isfinite(part).all() for part in prediction[:3]):
            raise InvalidArgumentError("the model is not finite at start")
        return self
