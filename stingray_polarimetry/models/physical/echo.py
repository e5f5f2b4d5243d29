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
_CANCELLED = 0.5  # the share of the reference's power under which an echo has cancelled a band's
_N_ROUNDS = 3  # in which the reference's delayed share is found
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
def _transfer(delay: float, is_tail: bool, nodes: np.ndarray, segment_size: float) -> np.ndarray:
    """Re H, Im H and |H|² of the delayed part, with the shape (3, band, node).

    Within a segment of length T, the share τ / T of a sharp echo belongs to the segment before. So
    H is lowered by that wherever it is crossed with the direct part.
    """
    out = np.empty((3, *nodes.shape))
    kept = 1 - delay / segment_size
    for band in range(len(nodes)):
        for node in range(nodes.shape[1]):
            x = 2 * math.pi * nodes[band, node] * delay
            if is_tail:
                out[0, band, node] = out[2, band, node] = 1 / (1 + x * x)
                out[1, band, node] = -x / (1 + x * x)
            else:
                out[0, band, node] = kept * math.cos(x)
                out[1, band, node] = -kept * math.sin(x)
                out[2, band, node] = 1.0
    return out


@vector_kernel
def _mean_response(transfer: np.ndarray, share: float, weights: np.ndarray) -> np.ndarray:
    r"""The mean M of (H − 1) / G over each band, weighted by the reference's power.

    The reference has the delayed ``share`` g, so its flux goes as G = 1 − g + g H. Its measured
    power is the source's own, S, times :math:`|G|^2`, and

    .. math:: M = \sum S \, (H - 1) \, G^* \Big/ \sum S \, |G|^2
    """
    g = share
    h_real, h_imag, h_squared = transfer[0], transfer[1], transfer[2]
    out = np.empty(len(weights), dtype=np.complex128)
    for band in range(len(weights)):
        real = imag = total = 0.0
        for node in range(weights.shape[1]):
            at = (band, node)
            power = (1 - g) ** 2 + g * g * h_squared[at] + 2 * g * (1 - g) * h_real[at]
            source = weights[at] / (power + _LEAST_POWER)
            real += source * ((1 - 2 * g) * h_real[at] + g * h_squared[at] - (1 - g))
            imag += source * h_imag[at]
            total += source * power
        out[band] = complex(real, imag) / max(total, 1e-300)
    return out


@vector_kernel
def _excess_share(response: np.ndarray, own: np.ndarray, precision: np.ndarray) -> float:
    r"""How much more of these energies is delayed than of the reference, f − g, by their lags.

    Their flux F has the phase of :math:`1 + (f - g) M^*`, so this is the least-squares solution of

    .. math:: {\rm Im}\, F + (f - g) \, {\rm Im} (F M) = 0
    """
    cross = square = 0.0
    for band in range(own.size):
        slope = (own[band] * response[band]).imag
        cross -= precision[band] * own[band].imag * slope
        square += precision[band] * slope * slope
    return cross / max(square, 1e-300)


@vector_kernel
def _source_amplitude(own: np.ndarray, expected: np.ndarray, rms: np.ndarray) -> np.ndarray:
    """The flux of these energies over what the echo does to it, which is ``expected``.

    Where the echo all but cancels the flux, that would divide noise by a small number. There the
    answer goes over to the reference's ``rms``, scaled to these energies by all the bands.
    """
    modelled = expected * rms
    scale = np.sum((own * modelled.conjugate()).real) / max(np.sum(np.abs(modelled) ** 2), 1e-300)
    gain = expected.conjugate() / np.maximum(np.abs(expected) ** 2, _CANCELLED)
    return scale * rms + gain * (own - scale * modelled)


@vector_kernel
def _unit_amplitudes(
    delay: np.ndarray,
    fraction: np.ndarray,
    is_tail: bool,
    nodes: np.ndarray,
    weights: np.ndarray,
    own: np.ndarray,
    rms: np.ndarray,
    segment_size: float,
) -> np.ndarray:
    """The amplitude of `EchoModel` for q₂ − q₁ = 1, with the shape (row, band)."""
    out = np.empty((delay.size, len(nodes)), dtype=np.complex128)
    is_reference = not own.imag.any()
    # The noise's variance grows with a band's width, which its lowest frequency stands for.
    precision = 1 / (nodes[:, 0] * rms**2)
    transfer = np.empty((3, *nodes.shape))
    for row in range(delay.size):
        f = fraction[row]
        # Most rows of a Jacobian differ from the last only in polarisation.
        if row == 0 or delay[row] != delay[row - 1]:
            transfer = _transfer(delay[row], is_tail, nodes, segment_size)
        elif f == fraction[row - 1]:
            out[row] = out[row - 1]
            continue
        response = _mean_response(transfer, f, weights)
        flux = own
        if not is_reference:
            share = f
            for _ in range(_N_ROUNDS):
                share = min(max(f - _excess_share(response, own, precision), 0.0), 1.0)
                response = _mean_response(transfer, share, weights)
            flux = _source_amplitude(own, 1 + (f - share) * response.conjugate(), rms)
        out[row] = flux * f * (1 - f) * response.conjugate()
    return out


class EchoModel(AmplitudeModel):
    r"""With :math:`p_1` for the direct part and :math:`p_2` for the delayed one,

    .. math::

        \bar p = (1 - f) \, p_1 + f p_2, \qquad
        A_q = \frac{F}{1 + (f - g) M^*} \, f (1 - f) \, M^* \, (q_2 - q_1)

    and likewise for u. F is the complex amplitude of the flux in the fitted energies, and M is the
    `_mean_response` of a reference whose delayed share is g. That is f if the reference has the
    same energies, and otherwise follows from the lags between the two. H is exp(−2πiντ) for a sharp
    delay τ, and 1 / (1 + 2πiντ) for a tail.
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
        amplitude = _unit_amplitudes(
            delay,
            fraction,
            is_tail,
            bands.nodes,
            bands.weights,
            bands.own,
            bands.rms,
            bands.segment_size,
        )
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
