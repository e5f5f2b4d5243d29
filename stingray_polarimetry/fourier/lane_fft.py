r"""Four inverse FFTs at once, one in each of the `lanes`.

SciPy's FFT works on two real numbers at a time, and copies its data in and out. This one works on
eight, in place, and is two or three times as quick. It is the mixed-radix algorithm of Cooley and
Tukey, by decimation in time. A pass of radix r joins r transforms :math:`X^{(j)}` of length m, each
of every r-th amplitude from the j-th, into one of length m r:

.. math:: X_{p + q m} = \sum_{j < r} e^{2 \pi i j q / r} \, e^{2 \pi i j p / (m r)} X^{(j)}_p

for p < m and q < r. The middle factor is the twiddle.
"""

import numpy as np

from ..support import lanes
from ..support.parallel import vector_kernel

_CACHED = 512  # points that fit in the first-level cache


def _radices(size: int) -> list[int]:
    """The factors of a size in the order of their passes: odd primes, any lone 2, and then 4s."""
    twos = (size & -size).bit_length() - 1
    rest = size >> twos
    primes = []
    factor = 3
    while factor * factor <= rest:
        if rest % factor:
            factor += 2
        else:
            primes.append(factor)
            rest //= factor
    if rest > 1:
        primes.append(rest)
    return primes[::-1] + [2] * (twos % 2) + [4] * (twos // 2)


def lane_fft_cost(size: int) -> float:
    """Of all four lanes, in nanoseconds. It is rough, and sets only the choice of method."""
    return size * sum(1.3 if radix % 2 == 0 else 2.0 + 0.4 * radix for radix in _radices(size))


class LaneFFT:
    r"""Gives :math:`X_p = \sum_k A_k e^{2 \pi i k p / M}` in each lane, for M = ``size``.

    The amplitude k must lie at ``places[k]``, which is k with its digits reversed, so that each
    pass can work in place. The points come out in their natural order.
    """

    def __init__(self, size: int) -> None:
        self._radices = np.array(_radices(size), dtype=np.int64)
        self._roots = np.exp(2j * np.pi * np.arange(size) / size)
        self.places = np.arange(size).reshape(self._radices[::-1]).T.ravel()

    def inverse(self, rows: np.ndarray, first: int) -> None:
        """Transform ``size`` places from ``first`` in each of some rows, (row, place, lane)."""
        _transform(rows, first, self._radices, self._roots)


@vector_kernel
def _transform(rows: np.ndarray, first: int, radices: np.ndarray, roots: np.ndarray) -> None:
    size = roots.size
    lengths = np.cumprod(radices)  # of the transforms after each pass
    n_early = np.count_nonzero(lengths <= _CACHED)
    block = lengths[n_early - 1] if n_early else size
    work = np.empty((radices.max(), lanes.LANES), dtype=np.complex128)
    for row in range(len(rows)):
        begin = row * rows.shape[1] + first
        # The early passes mix only near neighbours, so a block takes them all while it is cached.
        for start in range(begin, begin + size, block):
            for n in range(n_early):
                _one_pass(rows, start, start + block, radices[n], lengths[n], roots, work)
        for n in range(n_early, radices.size):
            _one_pass(rows, begin, begin + size, radices[n], lengths[n], roots, work)


@vector_kernel
def _one_pass(
    data: np.ndarray,
    start: int,
    stop: int,
    radix: int,
    length: int,
    roots: np.ndarray,
    work: np.ndarray,
) -> None:
    """Make transforms of this ``length``, end to end from ``start`` to ``stop``."""
    m = length // radix
    stride = roots.size // length
    if radix == 4:
        _join_four(data, start, stop, m, stride, roots)
    elif radix == 2:
        _join_two(data, start, stop, m, stride, roots)
    else:
        _join_odd(data, start, stop, m, stride, roots, radix, work)


@vector_kernel
def _join_two(
    data: np.ndarray, start: int, stop: int, m: int, stride: int, roots: np.ndarray
) -> None:
    for first in range(start, stop, 2 * m):
        for p in range(m):
            i = first + p
            a = lanes.load(data, i)
            b = roots[np.uint64(p * stride)] * lanes.load(data, i + m)
            lanes.store(data, i, a + b)
            lanes.store(data, i + m, a - b)


@vector_kernel
def _join_four(
    data: np.ndarray, start: int, stop: int, m: int, stride: int, roots: np.ndarray
) -> None:
    for first in range(start, stop, 4 * m):
        for p in range(m):
            i = first + p
            a = lanes.load(data, i)
            b = roots[np.uint64(p * stride)] * lanes.load(data, i + m)
            c = roots[np.uint64(2 * p * stride)] * lanes.load(data, i + 2 * m)
            d = roots[np.uint64(3 * p * stride)] * lanes.load(data, i + 3 * m)
            turned = lanes.times_i(b - d)
            lanes.store(data, i, (a + c) + (b + d))
            lanes.store(data, i + m, (a - c) + turned)
            lanes.store(data, i + 2 * m, (a + c) - (b + d))
            lanes.store(data, i + 3 * m, (a - c) - turned)


@vector_kernel
def _join_odd(
    data: np.ndarray,
    start: int,
    stop: int,
    m: int,
    stride: int,
    roots: np.ndarray,
    radix: int,
    work: np.ndarray,
) -> None:
    """The terms j and r - j share a cosine and a sine, and so do the answers q and r - q."""
    half = radix // 2
    for first in range(start, stop, radix * m):
        for p in range(m):
            i = first + p
            zeroth = total = lanes.load(data, i)
            for j in range(1, half + 1):
                twin = radix - j
                a = roots[np.uint64(j * p * stride)] * lanes.load(data, i + j * m)
                b = roots[np.uint64(twin * p * stride)] * lanes.load(data, i + twin * m)
                lanes.store(work, j, a + b)
                lanes.store(work, twin, lanes.times_i(a - b))
                total = total + (a + b)
            lanes.store(data, i, total)
            for q in range(1, half + 1):
                cosines, sines = zeroth, lanes.zero()
                angle = 0  # j q / r of a turn, as a place in the roots
                for j in range(1, half + 1):
                    angle += q * m * stride
                    angle -= roots.size if angle >= roots.size else 0
                    root = roots[np.uint64(angle)]
                    cosines = cosines + root.real * lanes.load(work, j)
                    sines = sines + root.imag * lanes.load(work, radix - j)
                lanes.store(data, i + q * m, cosines + sines)
                lanes.store(data, i + (radix - q) * m, cosines - sines)
