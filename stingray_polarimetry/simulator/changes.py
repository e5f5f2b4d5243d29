"""A model source that fades, flares, is eclipsed or turns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import InvalidArgumentError
from ..stokes import Reals
from ..support import checks
from .sources import Realization, Source, Span, longest_span, realize

OfTime = Callable[[np.ndarray], ArrayLike]
_STEP = 0.02  # seconds between the moments at which the brightness is tried for its peak
_MOST_BRIGHTNESS = 1000.0


@dataclass(frozen=True)
class ChangingSource(Source):
    """Any source, with slow changes on top. Its fractional rms and its lags stay as they are.

    Times are seconds since the start of the observation, gaps included. The factors multiply, and
    the ``rate`` of `simulate_observation` is that at a brightness of 1.

    Parameters
    ----------
    source : VariableSource, TwoComponentSource, QPOSource, PrecessingSource or FoldedPulsar
        What varies quickly.
    fade : float, optional
        The e-folding time of the brightness, in seconds; negative for a rise.
    flares : list of (float, float, float)
        Each Gaussian flare's time, its full width at half maximum, and its height over 1.
    eclipses : list of (float, float)
        Each total eclipse's start and stop.
    brightness : callable, optional
        Any other factor from 0 to 1,000, as a function of an array of times.
    turn : float or callable
        The rate at which PA turns, in rad/s; or what is added to PA, in radians, against time.
    pd_factor : callable, optional
        What PD, and its variation, are multiplied by against time. PD is kept within 0 and 1.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> pulsar = sp.VariableSource(sp.Pulsation(1.0), pd=0.3, pd_rms=0.1, pd_lag=1.57)
    >>> source = sp.ChangingSource(pulsar, fade=8000, eclipses=[(500, 2000)], turn=2e-5)
    >>> events = sp.simulate_observation(source, exposure=10_000, rate=300, rng=1)
    >>> lags = sp.PolarimetricLagSpectrum(events, [0.9, 1.1], dt=1 / 16, segment_size=16)
    >>> print(f"PD rms {lags.pd_rms[0]:.1%} ± {lags.pd_rms_err[0]:.1%}")
    PD rms 10.6% ± 0.5%
    """

    source: Source
    _: KW_ONLY
    fade: float | None = None
    flares: Sequence[Sequence[float]] = ()
    eclipses: Sequence[Sequence[float]] = ()
    brightness: OfTime | None = None
    turn: float | OfTime = 0.0
    pd_factor: OfTime | None = None

    def __post_init__(self) -> None:
        checks.instance("source", self.source, Source)
        if self.fade is not None:
            vars(self)["fade"] = checks.number("fade", self.fade, "s")
            checks.positive("the size of fade", abs(self.fade))
        if not callable(self.turn):
            vars(self)["turn"] = checks.number("turn", self.turn, "rad/s")
        for name in ("brightness", "pd_factor"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise InvalidArgumentError(f"{name} must be a function of time")
        flares = _rows("flares", self.flares, 3)
        eclipses = _rows("eclipses", self.eclipses, 2)
        _, widths, heights = flares.T
        if (widths <= 0).any() or (heights < 0).any() or (np.diff(eclipses) <= 0).any():
            raise InvalidArgumentError(
                "a flare needs a positive width and height, and an eclipse a positive length"
            )
        vars(self).update(flares=_as_tuples(flares), eclipses=_as_tuples(eclipses))


def _brightness(source: ChangingSource, elapsed: np.ndarray) -> np.ndarray:
    r"""The factor on the flux, at times :math:`t` since the start of the observation.

    .. math:: b(t) \, e^{-t / {\rm fade}}
              \left[ 1 + \sum_k h_k \, 2^{-4 (t - t_k)^2 / w_k^2} \right]

    It is zero in an eclipse. Flare :math:`k` has time :math:`t_k`, FWHM :math:`w_k` and height
    :math:`h_k`, and :math:`b` is the user's ``brightness``.
    """
    factor = np.ones(elapsed.size)
    for center, width, height in source.flares:
        factor += height * 0.5 ** ((2 * (elapsed - center) / width) ** 2)
    if source.fade is not None:
        factor *= np.exp(np.minimum(-elapsed / source.fade, 50))
    for start, stop in source.eclipses:
        factor[(elapsed >= start) & (elapsed < stop)] = 0
    if source.brightness is not None:
        factor *= _evaluate("brightness", source.brightness, elapsed)
    if not ((factor >= 0) & (factor <= _MOST_BRIGHTNESS)).all():
        raise InvalidArgumentError(
            f"the brightness must stay from 0 to the limit of {_MOST_BRIGHTNESS:,g}; it runs "
            f"from {factor.min():g} to {factor.max():g}"
        )
    return factor


def _changed_stokes(
    source: ChangingSource, q: Reals, u: Reals, elapsed: np.ndarray
) -> tuple[Reals, Reals]:
    """q and u with PA turned and PD scaled, at times since the start of the observation."""
    if callable(source.turn):
        angle = _evaluate("turn", source.turn, elapsed, "rad")
    else:
        angle = source.turn * elapsed
    changed = (q + 1j * u) * np.exp(2j * angle)
    if source.pd_factor is not None:
        changed = changed * np.maximum(_evaluate("pd_factor", source.pd_factor, elapsed), 0)
    changed = changed / np.maximum(np.abs(changed), 1)
    return changed.real, changed.imag


@longest_span.register
def _longest_changing_span(source: ChangingSource) -> float:
    # In a short span the ceiling on the brightness is close to it, so few photons are wasted.
    return min(longest_span(source.source), 1000.0)


@realize.register
def _realize_changing(source: ChangingSource, span: Span, rng: np.random.Generator) -> Realization:
    unchanged = realize(source.source, span, rng)
    n_steps = math.ceil((span.stop - span.start) / _STEP)
    grid = np.linspace(span.start, span.stop, n_steps + 1) - span.origin
    flare_times = np.clip([flare[0] for flare in source.flares], grid[0], grid[-1])
    ceiling = 1.05 * _brightness(source, np.r_[grid, flare_times]).max()

    def flux(time: np.ndarray) -> np.ndarray:
        factor = _brightness(source, time - span.origin)
        if (factor > ceiling).any():
            raise InvalidArgumentError(f"the brightness has a peak shorter than {_STEP} s")
        return factor * unchanged.flux(time)

    def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
        q, u = unchanged.stokes(time, energy)
        return _changed_stokes(source, q, u, time - span.origin)

    return Realization(ceiling * unchanged.peak, flux, polarization)


def _rows(name: str, values: object, width: int) -> np.ndarray:
    rows = np.atleast_2d(checks.array(name, values))
    if rows.size and (rows.shape[1:] != (width,) or not np.isfinite(rows).all()):
        raise InvalidArgumentError(f"{name} must be a list of {width} finite numbers for each")
    return rows.reshape(-1, width)


def _as_tuples(rows: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, rows.tolist()))


def _evaluate(name: str, function: OfTime, time: np.ndarray, unit: str = "") -> np.ndarray:
    """The checked values of a user's function."""
    values = checks.array(name, function(time), unit)
    if values.shape not in ((), time.shape) or not np.isfinite(values).all():
        raise InvalidArgumentError(f"{name} must give one finite number for each time")
    return values
