"""A constant, a rotation and a step. Each is linear in q + iu, but for one parameter to scan."""

from functools import cached_property

import numpy as np

from ..fitting.points import TIME_BINS, Points
from .base import Model, Parameter, best_peaks

_RATE_STEP = np.pi / 16  # in PA over the whole span, which loses under 0.4% of the evidence
_STEP_TRIALS = 400  # times of a step that are tried, at least


class _Linear(Model):
    """Pairs of PD and PA, each times its own function of time. Any last parameter shapes those."""

    exact_starts = True

    def _basis(self, scanned: np.ndarray) -> np.ndarray:
        """By row, pair and bin."""
        raise NotImplementedError

    def expected(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        pairs = values[:, : values.shape[1] // 2 * 2]
        amplitudes = pairs[:, ::2] * np.exp(2j * pairs[:, 1::2])
        return np.einsum("tk,tkn->tn", amplitudes, self._basis(values[:, -1]))

    def _normal(self, scanned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        basis = self._basis(scanned)
        weighted = basis.conj() * self.points.weight
        return weighted, (weighted @ np.swapaxes(basis, 1, 2)).real

    @cached_property
    def _scan(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scanned = self.trials(len(self.parameters) - 1)
        return scanned, *self._normal(scanned)

    def starts(
        self, data: np.ndarray, held: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        if free.size % 2 and free[-1]:
            scanned, weighted, gram = self._scan
            signal = (data @ weighted.reshape(-1, data.shape[1]).T).reshape(
                len(data), *gram.shape[:2]
            )
            scanned = scanned[None]
        else:
            weighted, gram = self._normal(held[:, -1])
            scanned, gram = held[:, -1:], gram[:, None]
            signal = np.sum(weighted * data[:, None], axis=2)[:, None]
        amplitudes, gain = _solve(signal, gram, held[:, None], free)
        best, rows = best_peaks(gain, count), np.arange(len(held))[:, None]
        chosen = amplitudes[rows, best]
        pairs = np.stack([np.abs(chosen), np.angle(chosen) / 2], axis=-1).reshape(*best.shape, -1)
        last = np.broadcast_to(scanned, gain.shape)[rows, best][..., None]
        return np.where(
            free, np.concatenate([pairs, last], axis=-1)[..., : free.size], held[:, None]
        )


def _solve(
    signal: np.ndarray, gram: np.ndarray, held: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best complex amplitudes, each in turn given the other, and the χ² that they remove."""
    count = signal.shape[-1]
    found = np.zeros(np.broadcast_shapes(signal.shape, (*held.shape[:2], 1)), dtype=complex)
    for k in (0, 1, 0)[: 2 * count - 1]:
        rest = signal[..., k] - (gram[..., 0, 1] * found[..., 1 - k] if count > 1 else 0)
        best = rest / np.maximum(gram[..., k, k], 1e-30)
        length = np.maximum(np.abs(best), 1e-30)
        direction = best / length if free[2 * k + 1] else np.exp(2j * held[..., 2 * k + 1])
        along = np.clip(length if free[2 * k + 1] else (best * direction.conj()).real, 0, 1)
        found[..., k] = (along if free[2 * k] else held[..., 2 * k]) * direction
    own = np.abs(found) ** 2 * np.diagonal(gram, axis1=-2, axis2=-1)
    gain = np.sum(2 * (found.conj() * signal).real - own, axis=-1)
    if count > 1:
        gain -= 2 * gram[..., 0, 1] * (found[..., 0].conj() * found[..., 1]).real
    return found, gain


class Constant(_Linear):
    parameters = (Parameter.degree("pd"), Parameter.angle("pa"))

    def _basis(self, scanned: np.ndarray) -> np.ndarray:
        return np.ones((scanned.size, 1, self.points.value.size))

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.full(x.shape, values[0]), np.full(x.shape, values[1])


class Rotation(_Linear):
    kind = "time"

    def __init__(self, points: Points) -> None:
        super().__init__(points)
        self.middle, self._span = np.mean(points.span), np.ptp(points.span)
        spacing = np.median(np.diff(points.center)) if points.value.size > 1 else self._span
        # Fine bins allow π/8 each. Coarse ones allow up to where aliases begin.
        fine = max(TIME_BINS / self._span, min(1 / spacing, 16 * TIME_BINS / self._span))
        fastest = min(0.45 * np.pi / spacing, np.pi / 8 * fine)
        rate = Parameter("rate", "rad/s", -fastest, fastest, 1 / self._span, contrast=25)
        self.parameters = (Parameter.degree("pd"), Parameter.angle("pa"), rate)

    def _basis(self, scanned: np.ndarray) -> np.ndarray:
        since = self.points.nodes - self.middle
        return self.points.mean(np.exp(2j * scanned[:, None, None] * since))[:, None]

    def trials(self, index: int) -> np.ndarray:
        if index < 2:
            return super().trials(index)
        fastest = self.parameters[2].high
        return np.linspace(-fastest, fastest, 2 * int(fastest * self._span / _RATE_STEP) + 3)

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.full(x.shape, values[0]), values[1] + values[2] * (x - self.middle)


class Step(_Linear):
    kind = "time"

    def __init__(self, points: Points) -> None:
        super().__init__(points)
        (low, high), width = points.span, np.diff(points.passed, axis=0).min()
        scale = max(min(1e3 * width, high - low), 1.0)
        self.parameters = (
            *(Parameter.degree("pd1"), Parameter.angle("pa1")),
            *(Parameter.degree("pd2"), Parameter.angle("pa2")),
            Parameter("time", "s", low, high, scale, contrast=18, sharp=True),
        )

    def _basis(self, scanned: np.ndarray) -> np.ndarray:
        before = self.points.share_before(scanned)
        return np.stack([before, 1 - before], axis=1)

    def trials(self, index: int) -> np.ndarray:
        if index < 4:
            return super().trials(index)
        points, parts = self.points, max(_STEP_TRIALS // self.points.value.size, 1)
        passed = (
            points.passed[0, :, None] + np.diff(points.passed, axis=0).T * np.arange(parts) / parts
        )
        # Both ends of every gap, since χ² is flat between them.
        ends = points.knots[0] if points.knots.shape[1] < 4 * _STEP_TRIALS else points.span
        return np.unique(np.r_[points.time_at(passed.ravel()), ends])

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        later = self.parameters[3].near(values[3], values[1])
        return np.where(x < values[4], values[0], values[2]), np.where(
            x < values[4], values[1], later
        )

    def tidy(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """A step in a gap goes to its middle."""
        values, (times, passed) = super().tidy(values, free), self.points.knots
        alike = times[np.abs(passed - np.interp(values[4], times, passed)) < 1e-9 * passed[-1]]
        if free[4] and alike.size > 1:
            values[4] = (alike[0] + alike[-1]) / 2
        return values
