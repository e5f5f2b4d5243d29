"""A share of the flux that comes later than the rest, with another polarisation."""

import copy
import dataclasses
import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from ...support import checks
from ...support.parallel import vector_kernel
from ..parameter import Parameter
from .base import AmplitudeModel, FluxBands, Prediction

_SHAPES = ("delay", "tail")
_FRACTIONS = np.array([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
_SHORTEST = 2e-3  # cycles of the highest frequency
_LONGEST = 0.25  # of a segment
_MOST_DELAYS = 1500
_LEAST_POWER = 0.01  # added to the model's power spectrum, so that its zeros divide nothing
_WIDE = 2.0  # the ratio of the ends of a delay's interval, from which it is no measurement


@dataclasses.dataclass(frozen=True)
class Echo:
    """Polarised reverberation or propagation, to fit to a `PolarimetricLagSpectrum`.

    A ``fraction`` of the flux comes a ``delay`` in seconds after the rest: a reflection after the
    corona, or a jet after it. The direct part has ``pd`` and ``pa``, and the later one
    ``delayed_pd`` and ``delayed_pa``, as fractions and radians. Pass it to `PolarizationFit`.

    Parameters
    ----------
    shape : {"delay", "tail"}
        A sharp delay; or a response that decays exponentially, with ``delay`` as its mean. A tail
        gives a delay only if the fraction is fixed or has a prior.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> sp.Echo("tail")
    Echo(shape='tail')
    """

    shape: str = "delay"

    def __post_init__(self) -> None:
        checks.choice("shape", self.shape, _SHAPES)


@vector_kernel
def _mean_response(
    delay: np.ndarray,
    fraction: np.ndarray,
    is_tail: bool,
    nodes: np.ndarray,
    weights: np.ndarray,
    segment_size: float,
) -> np.ndarray:
    r"""The mean of the response B over each band, weighted by the flux's power: (row, band).

    For the delayed part's transfer function H, the flux goes as 1 − f + f H, and

    .. math:: B = \frac{f (1 - f) (H - 1)}{1 - f + f H} = \frac{N}{D}, \qquad D = |1 - f + f H|^2

    The measured power is the source's own times D, so the mean is Σ S N / Σ S D, with S the
    measured power over D. Within a segment of length T, the share τ / T of a sharp echo belongs to
    the segment before. So H is lowered by that wherever it is crossed with the direct part.
    """
    out = np.empty((delay.size, len(nodes)), dtype=np.complex128)
    for row in range(delay.size):
        f = fraction[row]
        kept = 1 - delay[row] / segment_size
        for band in range(len(nodes)):
            real = 0.0
            imag = 0.0
            total = 0.0
            for node in range(nodes.shape[1]):
                if weights[band, node] == 0:
                    continue
                x = 2 * math.pi * nodes[band, node] * delay[row]
                if is_tail:
                    h_squared = 1 / (1 + x * x)
                    h_real = h_squared
                    h_imag = -x * h_squared
                else:
                    h_squared = 1.0
                    h_real = kept * math.cos(x)
                    h_imag = -kept * math.sin(x)
                power = (1 - f) ** 2 + f * f * h_squared + 2 * f * (1 - f) * h_real
                source = weights[band, node] / (power + _LEAST_POWER)
                real += source * ((1 - 2 * f) * h_real + f * h_squared - (1 - f))
                imag += source * h_imag
                total += source * power
            out[row, band] = f * (1 - f) * complex(real, imag) / max(total, 1e-300)
    return out


class EchoModel(AmplitudeModel):
    r"""With :math:`p_1` for the direct part and :math:`p_2` for the delayed one,

    .. math::

        \bar p = (1 - f) \, p_1 + f p_2, \qquad A_q = F \, \bar{B}^* \, (q_2 - q_1)

    and likewise for u. F is the complex amplitude of the flux in the fitted energies, and B is in
    `_mean_response`. H is exp(−2πiντ) for a sharp delay τ, and 1 / (1 + 2πiντ) for a tail.
    """

    name = "echo"
    shared = ("delay",)
    components = ()
    pairs = (("pd", "pa"), ("delayed_pd", "delayed_pa"))
    contour_parameters = ("delay", "fraction")

    def __init__(self, shape: str = "delay") -> None:
        self.shape = shape
        self.parameters = (
            Parameter("delay", "s", 0, np.inf, contrast=25, decisive=True, logarithmic=True),
            Parameter("fraction", "", 0, 1, scale=0.5, percent=True),
            Parameter.pd(),
            Parameter.pa(),
            Parameter.pd("delayed_pd"),
            Parameter.pa("delayed_pa"),
        )

    @property
    def options(self) -> dict[str, object]:
        return {"shape": self.shape}

    def for_flux(self, bands: FluxBands) -> Self:
        """Only delays above zero are searched: −τ with the two parts swapped is the same model."""
        longest = _LONGEST * bands.segment_size
        shortest = min(_SHORTEST / bands.nodes.max(), longest / 100)
        model = copy.copy(self)
        delay = dataclasses.replace(
            self.parameters[0], low=shortest, high=longest, scale=math.sqrt(shortest * longest)
        )
        model.parameters = (delay, *self.parameters[1:])
        model.guess_grid = {"delay": self._delays(shortest, longest, bands), "fraction": _FRACTIONS}
        return model

    def _delays(self, shortest: float, longest: float, bands: FluxBands) -> np.ndarray:
        """Steps of an eighth of a cycle, in the highest band over which the echo is not smeared."""
        used = np.where(bands.weights != 0, bands.nodes, np.nan)
        top = np.nanmax(used, axis=1)
        width = top - np.nanmin(used, axis=1)
        delays = [shortest]
        while delays[-1] < longest:
            coherent = top[width * delays[-1] < 1.5]
            step = 0.25 * delays[-1]
            if self.shape == "delay" and coherent.size:
                step = max(min(step, 0.125 / coherent.max()), longest / _MOST_DELAYS / 4)
                step = min(step, 0.25 * delays[-1])
            delays.append(delays[-1] + step)
        return np.minimum(delays, longest)

    def predict(self, values: np.ndarray, bands: FluxBands) -> Prediction:
        delay, fraction, pd, pa, delayed_pd, delayed_pa = np.ascontiguousarray(values.T)
        direct = pd * np.exp(2j * pa)
        difference = (delayed_pd * np.exp(2j * delayed_pa) - direct)[:, None]
        is_tail = self.shape == "tail"
        response = _mean_response(
            delay, fraction, is_tail, bands.nodes, bands.weights, bands.segment_size
        )
        amplitude = bands.own * response.conj()
        mean = direct + fraction * difference[:, 0]
        return Prediction(mean, amplitude * difference.real, amplitude * difference.imag)

    def n_degenerate(self, held: frozenset[str]) -> int:
        return int(self.shape == "tail" and not held & {"delay", "fraction", "delayed_pd"})

    def free_to_trade(self, intervals: Mapping[str, tuple[float, float]]) -> set[str]:
        """A tail gives only (1 − f) τ and f (p₂ − p₁), and so p₁ too.

        Where ντ is small in every band, either shape gives only τ f (1 − f) (p₂ − p₁).
        """
        delayed = {"fraction", "delayed_pd", "delayed_pa"}
        if "delay" in intervals:
            low, high = intervals["delay"]
            is_degenerate_tail = self.shape == "tail" and {"fraction", "delayed_pd"} <= set(
                intervals
            )
            if is_degenerate_tail:
                return {"delay", *delayed}
            if high > _WIDE * low and {"pd", "delayed_pd"} <= set(intervals):
                return {"delay", "pd", "pa", *delayed}
        if "fraction" in intervals and np.ptp(intervals["fraction"]) > 0.5:
            return {"pd", "pa", *delayed}
        return set()
