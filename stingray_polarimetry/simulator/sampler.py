"""Draw modulation angles by inverting their cumulative distribution."""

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
_ROUGH_SINE, _ROUGH_COSINE = _SINE[-5:], _COSINE[-5:]  # good to 3e-5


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
    q, u = checks.array("q", q), checks.array("u", u)
    try:
        shape = np.broadcast_shapes(q.shape, u.shape)
    except ValueError as error:
        raise InvalidArgumentError(f"q and u differ in shape: {q.shape} and {u.shape}") from error
    q, u = (np.ravel(v if v.shape == shape else np.broadcast_to(v, shape).copy()) for v in (q, u))
    key, phi = draw_keys(checks.generator(rng), 1)[0], np.empty(q.size)

    def work(part: slice) -> tuple[int]:
        bad = count_unphysical(q[part], u[part])
        if not bad:
            invert(q[part], u[part], _uniforms(key, part.start, part.stop), phi[part])
        return (bad,)

    if q.size:
        refuse_unphysical(add_up(map_ordered(work, chunks(0, q.size, 1 << 17)))[0])
    return phi.reshape(shape)[()]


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
    """2π times the miss in the cumulative distribution; half its slope; a quarter of its bend."""
    # Polynomials, unlike the library's sine and cosine, let the callers' loops vectorise.
    sin, cos = phi * _horner(sine, phi * phi), _horner(cosine, phi * phi)
    sin, cos = 2 * sin * cos, 2 * cos * cos - 1
    excess = 2 * phi + math.pi + q * sin - u * (cos + 1) - 2 * math.pi * level
    return excess, 1 + q * cos + u * sin, u * cos - q * sin


@inline
def _halley(excess: float, slope: float, bend: float) -> float:
    return -excess * slope / (2 * slope * slope - excess * bend)


@vector_kernel
def _plain_steps(q: np.ndarray, u: np.ndarray, level: np.ndarray, phi: np.ndarray) -> bool:
    """Two rough steps and an exact one. Tells whether all were small enough at last to trust."""
    for i in range(phi.size):
        phi[i] = math.pi * (level[i] - 0.5)
    for _ in range(2):
        for i in range(phi.size):
            excess, slope, bend = _equation(
                phi[i], q[i], u[i], level[i], _ROUGH_SINE, _ROUGH_COSINE
            )
            phi[i] += _halley(excess, slope, bend)
    trusted = 0
    for i in range(phi.size):
        excess, slope, bend = _equation(phi[i], q[i], u[i], level[i], _SINE, _COSINE)
        phi[i] += _halley(excess, slope, bend)
        # A step h = excess / 2 slope leaves a miss below (2 / slope + 2) h³.
        trusted += (abs(excess) < 2e-4 * slope) & (slope > 0.1) & (abs(phi[i]) < math.pi / 2)
    return trusted == phi.size


@vector_kernel
def _guarded_step(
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
        excess, slope, bend = _equation(x, q[i], u[i], level[i], _SINE, _COSINE)
        moved = x + _halley(excess, slope, bend)
        below, above = (low[i], x) if excess > 0 else (x, high[i])
        trusted = (moved >= below) & (moved <= above) & (not bisect)
        moved = moved if trusted else (below + above) / 2
        low[i], high[i], phi[i] = below, above, moved if abs(excess) > _TOLERANCE else x
        missing += abs(excess) > _TOLERANCE
    return missing


@kernel
def invert(q: np.ndarray, u: np.ndarray, level: np.ndarray, phi: np.ndarray) -> None:
    """Fill ``phi`` with the angles at which the cumulative distributions reach ``level``."""
    low, high = np.empty(_BLOCK), np.empty(_BLOCK)
    top = np.nextafter(math.pi / 2, 0)
    for start in range(0, phi.size, _BLOCK):
        part = slice(start, start + _BLOCK)
        qs, us, levels, angles = q[part], u[part], level[part], phi[part]
        if _plain_steps(qs, us, levels, angles):
            continue
        for i in range(angles.size):
            low[i], high[i] = -math.pi / 2, math.pi / 2
            angles[i] = angles[i] if abs(angles[i]) < math.pi / 2 else 0.0
        for step in range(120):
            # Where the density vanishes Halley's step stalls, so late ones alternate with halving.
            if not _guarded_step(qs, us, levels, angles, low, high, step > 8 and step % 2 == 1):
                break
        for i in range(angles.size):
            angles[i] = min(angles[i], top)
