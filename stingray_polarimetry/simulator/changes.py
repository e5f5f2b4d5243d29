"""A model source that fades, flares, is eclipsed or turns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import InvalidArgumentError
from ..stokes import Reals
from ..support import checks
from .sources import Source, Stretch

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
    source : VariableSource, TwoComponentSource, QPOSource or FoldedPulsar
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
    >>> bool(abs(lags.pd_rms[0] - 0.1) < 3 * lags.pd_rms_err[0]), lags.mean_test.sigma > 5
    (True, True)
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
        flares, eclipses = _rows("flares", self.flares, 3), _rows("eclipses", self.eclipses, 2)
        if (flares[:, 1] <= 0).any() or (flares[:, 2] < 0).any() or (np.diff(eclipses) <= 0).any():
            raise InvalidArgumentError(
                "a flare needs a positive width and height, and an eclipse a positive length"
            )
        vars(self).update(flares=_as_tuples(flares), eclipses=_as_tuples(eclipses))

    def _brightness(self, time: np.ndarray) -> np.ndarray:
        factor = np.ones(time.size)
        for center, width, height in self.flares:
            factor += height * 0.5 ** ((2 * (time - center) / width) ** 2)
        if self.fade is not None:
            factor *= np.exp(np.minimum(-time / self.fade, 50))
        for start, stop in self.eclipses:
            factor *= (time < start) | (time >= stop)
        factor *= _values("brightness", self.brightness, time, 1)
        if not ((factor >= 0) & (factor <= _MOST_BRIGHTNESS)).all():
            raise InvalidArgumentError(
                f"the brightness must stay from 0 to the limit of {_MOST_BRIGHTNESS:,g}; it runs "
                f"from {factor.min():g} to {factor.max():g}"
            )
        return factor

    @property
    def _longest_stretch(self) -> float:
        return min(self.source._longest_stretch, 1000.0)

    def _realize(
        self, start: float, stop: float, rng: np.random.Generator, origin: float
    ) -> Stretch:
        inner = self.source._realize(start, stop, rng, origin)
        moments = np.linspace(start, stop, math.ceil((stop - start) / _STEP) + 1) - origin
        peaks = np.clip([flare[0] for flare in self.flares], moments[0], moments[-1])
        ceiling = 1.05 * self._brightness(np.r_[moments, peaks]).max()

        def flux(time: np.ndarray) -> np.ndarray:
            factor = self._brightness(time - origin)
            if (factor > ceiling).any():
                raise InvalidArgumentError(f"the brightness has a peak shorter than {_STEP} s")
            return factor * inner.flux(time)

        def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
            (q, u), since = inner.stokes(time, energy), time - origin
            angle = (
                _values("turn", self.turn, since, 0) if callable(self.turn) else self.turn * since
            )
            found = (q + 1j * u) * np.exp(2j * angle)
            found = found * np.maximum(_values("pd_factor", self.pd_factor, since, 1), 0)
            found = found / np.maximum(np.abs(found), 1)
            return found.real, found.imag

        return Stretch(ceiling * inner.peak, flux, polarization)


def _rows(name: str, values: object, width: int) -> np.ndarray:
    rows = np.atleast_2d(checks.array(name, values))
    if rows.size and (rows.shape[1:] != (width,) or not np.isfinite(rows).all()):
        raise InvalidArgumentError(f"{name} must be a list of {width} finite numbers for each")
    return rows.reshape(-1, width)


def _as_tuples(rows: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, rows.tolist()))


def _values(name: str, function: OfTime | None, time: np.ndarray, default: float) -> Reals:
    if function is None:
        return default
    values = checks.array(name, function(time), "rad" * (name == "turn"))
    if values.shape not in ((), time.shape) or not np.isfinite(values).all():
        raise InvalidArgumentError(f"{name} must give one finite number for each time")
    return values
