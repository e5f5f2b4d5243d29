"""The light-travel delay across a binary orbit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import InvalidArgumentError
from ..ixpe.mission import MJDREF
from ..stokes import Reals
from ..support import checks
from ..support.parallel import for_each_chunk, kernel


@dataclass(frozen=True, repr=False)
class BinaryOrbit:
    """A Keplerian orbit of the X-ray source.

    Parameters
    ----------
    period : float
        In days, at ``t90``.
    asini : float
        Projected semi-major axis, in light-seconds.
    t90 : float
        MJD at mean longitude 90 degrees: mid-eclipse, for a circular orbit.
    eccentricity : float
        From 0 to below 1.
    omega : float
        Longitude of periastron, in radians.
    period_derivative : float
        In days per day.

    Examples
    --------
    >>> from stingray_polarimetry import BinaryOrbit
    >>> orbit = BinaryOrbit(period=2.08695, asini=39.653, t90=59610.2408)
    >>> round(orbit.delay(39.653, mjdref=59610.2408), 3)
    39.653
    """

    period: float
    asini: float
    t90: float
    eccentricity: float = 0
    omega: float = 0
    period_derivative: float = 0

    def __post_init__(self) -> None:
        checked = {
            "period": checks.positive("period", self.period, "d"),
            "asini": checks.number("asini", self.asini, "lsec", low=0),
            "t90": checks.number("t90", getattr(getattr(self.t90, "tdb", None), "mjd", self.t90)),
            "eccentricity": checks.number("eccentricity", self.eccentricity, low=0, high=0.9999),
            "omega": checks.number("omega", self.omega, "rad"),
            "period_derivative": checks.number("period_derivative", self.period_derivative),
        }
        vars(self).update(checked)
        if abs(self.omega) > 2 * np.pi + 1e-6:
            raise InvalidArgumentError(f"omega must be in radians; got {self.omega:g}: degrees?")
        if self.t90 > 2e6:
            raise InvalidArgumentError(f"t90 must be an MJD; got {self.t90:g}: a Julian date?")
        e = self.eccentricity
        mean_speed = 2 * np.pi * self.asini / (86400 * self.period)  # over that of light
        if mean_speed * math.sqrt((1 + e) / (1 - e)) > 0.5:
            raise InvalidArgumentError(
                "this orbit is near the speed of light; period is in days, asini in light-seconds"
            )

    @overload
    def delay(self, time: float, *, mjdref: float = MJDREF) -> float: ...

    @overload
    def delay(
        self, time: np.ndarray | Sequence[float], *, mjdref: float = MJDREF
    ) -> np.ndarray: ...

    def delay(self, time: ArrayLike, *, mjdref: float = MJDREF) -> Reals:
        """The delay of photons that arrive at ``time``, solved for when they were emitted.

        Parameters
        ----------
        time : float or array_like
            Barycentric arrival times, in seconds since ``mjdref``.
        mjdref : float
            By default IXPE's.

        Returns
        -------
        float or numpy.ndarray
            Arrival less emission time, in seconds: positive on the far side of the orbit.
        """
        time = checks.array("time", time, "s")
        since = (time - (self.t90 - checks.number("mjdref", mjdref)) * 86400).ravel()
        elements = (
            self.period * 86400,
            self.asini,
            self.eccentricity,
            self.omega,
            self.period_derivative,
        )
        for_each_chunk(lambda part: _replace_with_delays(since[part], *elements), since.size)
        return since.reshape(time.shape) if time.ndim else float(since[0])

    def __repr__(self) -> str:
        text = f"{self.period:.9g} d, {self.asini:g} light-s, t90 MJD {self.t90:.6f}"
        if self.eccentricity:
            text += f", e {self.eccentricity:g}, omega {np.degrees(self.omega):g} deg"
        return f"<BinaryOrbit: {text}>"


@kernel
def _replace_with_delays(
    since: np.ndarray, period: float, asini: float, e: float, omega: float, period_derivative: float
) -> None:
    r"""Turn seconds since t90 into the Rømer delay Δ (Blandford & Teukolsky 1976).

    Kepler's equation holds at the time of emission, so the eccentric anomaly E solves

    .. math::

        E - e \sin E = M - n \Delta, \quad
        \Delta = x \sin\omega \, (\cos E - e) + x \cos\omega \sqrt{1 - e^2} \, \sin E

    for x = ``asini``, the mean anomaly M at the time of arrival, and its rate n. Newton's method
    finds it, within a bracket that is halved whenever a step would leave it.
    """
    alpha = asini * math.sin(omega)
    beta = asini * math.cos(omega) * math.sqrt(1 - e * e)
    for i in range(since.size):
        orbits = since[i] / period
        n = 2 * math.pi / period * (1 - period_derivative * orbits)
        phase = (orbits - 0.5 * period_derivative * orbits * orbits) % 1.0
        mean_anomaly = 2 * math.pi * phase + math.pi / 2 - omega
        half_bracket = e + 2 * n * asini + 1e-9
        low = mean_anomaly - half_bracket
        high = mean_anomaly + half_bracket
        anomaly = mean_anomaly
        delay = math.nan
        for _ in range(100):
            sin = math.sin(anomaly)
            cos = math.cos(anomaly)
            delay = alpha * (cos - e) + beta * sin
            delay_slope = beta * cos - alpha * sin
            residual = anomaly - e * sin + n * delay - mean_anomaly
            step = -residual / (1 - e * cos + n * delay_slope)
            if not abs(step) > 1e-8:  # which is also true of NaN
                delay += delay_slope * step
                break
            if residual > 0:
                high = anomaly
            else:
                low = anomaly
            anomaly = anomaly + step if low < anomaly + step < high else (low + high) / 2
        since[i] = delay
