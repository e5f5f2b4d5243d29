r"""Draw modulation angles by inverting their cumulative distribution.

The density of an angle is equation 6 of Ewing et al. (2025), and :math:`F` is its integral:

.. math::

    f(\phi) &= \frac{1 + q \cos 2\phi + u \sin 2\phi}{\pi} \\
    F(\phi) &= \frac{2\phi + \pi + q \sin 2\phi - u \, (\cos 2\phi + 1)}{2\pi}

Each event gets a uniform number, its *level*, and the angle at which :math:`F` reaches it.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import InvalidArgumentError
from ..support import checks
from ..support.parallel import add_up, chunks, inline, kernel, map_ordered, vector_kernel

_BLOCK = 256  # angles solved side by side
_TOLERANCE = 1e-11  # of 2π times the cumulative distribution
# Taylor series of sin(x) / x and cos(x) in x², highest power first: good to 1e-15 below π/2.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
# Their first five terms are good to 3e-5.
_ROUGH_SINE = _SINE[-5:]
_ROUGH_COSINE = _COSINE[-5:]


def sample_phi(q: ArrayLike, u: ArrayLike, rng: checks.Seed = None) -> np.ndarray:
    """Draw one modulation angle for each element, from (1 + q cos 2φ + u sin 2φ) / π.

    Parameters
    ----------
    q, u : array_like
        Stokes parameters, already multiplied by the modulation factor. They broadcast.
    rng : int or numpy.random.Generator, optional
        One seed gives the same angles on any number of threads.

    Returns
    -------
    numpy.ndarray
        Angles in radians, in [-π/2, π/2), good to 1e-10 in the cumulative distribution.

    Examples
    --------
    >>> import numpy as np
    >>> from stingray_polarimetry import sample_phi
    >>> phi = sample_phi(np.full(1_000_000, 0.3), 0.0, rng=1)
    >>> print(f"{np.mean(2 * np.cos(2 * phi)):.2f}")
    0.30
    """
    q = checks.array("q", q)
    u = checks.array("u", u)
    try:
        shape = np.broadcast_shapes(q.shape, u.shape)
    except ValueError as error:
        raise InvalidArgumentError(f"q and u differ in shape: {q.shape} and {u.shape}") from error
    q = _flattened(q, shape)
    u = _flattened(u, shape)
    key = draw_keys(checks.generator(rng), 1)[0]
    phi = np.empty(q.size)

    def work(part: slice) -> tuple[int]:
        bad = count_unphysical(q[part], u[part])
        if not bad:
            invert(q[part], u[part], _uniforms(key, part.start, part.stop), phi[part])
        return (bad,)

    if q.size:
        refuse_unphysical(add_up(map_ordered(work, chunks(0, q.size, 1 << 17)))[0])
    return phi.reshape(shape)[()]


def _flattened(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.shape != shape:
        values = np.broadcast_to(values, shape).copy()
    return np.ravel(values)


def draw_keys(generator: np.random.Generator, count: int) -> np.ndarray:
    """The keys of so many streams of `uniform` numbers."""
    return generator.integers(0, 1 << 64, count, dtype=np.uint64)


def refuse_unphysical(count: int) -> None:
    """Raise if any modulation was above 1, or NaN."""
    if count:
        raise InvalidArgumentError(
            f"the modulation hypot(q, u) is above 1 or NaN for {count:,} events; "
            "PD must be a fraction, not per cent"
        )


@kernel
def count_unphysical(q: np.ndarray, u: np.ndarray) -> int:
    """How many modulations are above 1, or NaN."""
    good = 0
    for i in range(q.size):
        good += q[i] * q[i] + u[i] * u[i] <= 1 + 1e-12
    return q.size - good


@inline
def uniform(key: np.uint64, index: int) -> float:
    """Number ``index`` of a SplitMix64 stream, in which any thread can jump to any place."""
    z = key + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@kernel
def _uniforms(key: np.uint64, start: int, stop: int) -> np.ndarray:
    found = np.empty(stop - start)
    for i in range(found.size):
        found[i] = uniform(key, start + i)
    return found


@inline
def _horner(terms: tuple[float, ...], x: float) -> float:
    total = 0.0
    for term in terms:
        total = total * x + term
    return total


@inline
def _equation(
    phi: float, q: float, u: float, level: float, sine: tuple, cosine: tuple
) -> tuple[float, float, float]:
    r"""The function whose root is the angle, and its derivatives.

    Returns :math:`g = 2\pi \, [F(\phi) - {\rm level}]`, :math:`g' / 2` and :math:`g'' / 4`, which
    the callers name ``residual``, ``slope`` and ``curvature``.
    """
    # Polynomials, unlike the library's sine and cosine, let the callers' loops vectorise.
    sin = phi * _horner(sine, phi * phi)
    cos = _horner(cosine, phi * phi)
    sin2 = 2 * sin * cos
    cos2 = 2 * cos * cos - 1
    residual = 2 * phi + math.pi + q * sin2 - u * (cos2 + 1) - 2 * math.pi * level
    return residual, 1 + q * cos2 + u * sin2, u * cos2 - q * sin2


@inline
def _halley(residual: float, slope: float, curvature: float) -> float:
    r"""Halley's step towards a root, :math:`-2 g g' / (2 g'^2 - g g'')`."""
    return -residual * slope / (2 * slope * slope - residual * curvature)


@vector_kernel
def _plain_steps(q: np.ndarray, u: np.ndarray, level: np.ndarray, phi: np.ndarray) -> bool:
    """Two rough steps and an exact one. Tells whether all were small enough at last to trust."""
    for i in range(phi.size):
        phi[i] = math.pi * (level[i] - 0.5)
    for _ in range(2):
        for i in range(phi.size):
            residual, slope, curvature = _equation(
                phi[i], q[i], u[i], level[i], _ROUGH_SINE, _ROUGH_COSINE
            )
            phi[i] += _halley(residual, slope, curvature)
    trusted = 0
    for i in range(phi.size):
        residual, slope, curvature = _equation(phi[i], q[i], u[i], level[i], _SINE, _COSINE)
        phi[i] += _halley(residual, slope, curvature)
        # A step h = residual / 2 slope leaves a miss below (2 / slope + 2) h³.
        trusted += (abs(residual) < 2e-4 * slope) & (slope > 0.1) & (abs(phi[i]) < math.pi / 2)
    return trusted == phi.size


@vector_kernel
def _bracketed_step(
    q: np.ndarray,
    u: np.ndarray,
    level: np.ndarray,
    phi: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    bisect: bool,
) -> int:
    """Move the angles that miss, never out of their brackets, and count them."""
    missing = 0
    for i in range(phi.size):
        x = phi[i]
        residual, slope, curvature = _equation(x, q[i], u[i], level[i], _SINE, _COSINE)
        moved = x + _halley(residual, slope, curvature)
        below = low[i] if residual > 0 else x
        above = x if residual > 0 else high[i]
        trusted = (moved >= below) & (moved <= above) & (not bisect)
        moved = moved if trusted else (below + above) / 2
        low[i] = below
        high[i] = above
        phi[i] = moved if abs(residual) > _TOLERANCE else x
        missing += abs(residual) > _TOLERANCE
    return missing


@kernel
def invert(q: np.ndarray, u: np.ndarray, level: np.ndarray, phi: np.ndarray) -> None:
    """Fill ``phi`` with the angles at which the cumulative distributions reach ``level``."""
    low = np.empty(_BLOCK)
    high = np.empty(_BLOCK)
    top = np.nextafter(math.pi / 2, 0)
    for start in range(0, phi.size, _BLOCK):
        part = slice(start, start + _BLOCK)
        qs = q[part]
        us = u[part]
        levels = level[part]
        angles = phi[part]
        if _plain_steps(qs, us, levels, angles):
            continue
        for i in range(angles.size):
            low[i] = -math.pi / 2
            high[i] = math.pi / 2
            angles[i] = angles[i] if abs(angles[i]) < math.pi / 2 else 0.0
        for step in range(120):
            # Where the density vanishes Halley's step stalls, so late ones alternate with halving.
            bisect = step > 8 and step % 2 == 1
            if not _bracketed_step(qs, us, levels, angles, low, high, bisect):
                break
        for i in range(angles.size):
            angles[i] = min(angles[i], top)
