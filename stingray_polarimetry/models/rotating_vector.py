"""The rotating vector model, with PD free in each bin, and with or without a steady component."""

import itertools
import math
from functools import cached_property

import numpy as np

from ..exceptions import InvalidArgumentError
from ..fitting.points import Points
from ..support.parallel import vector_kernel
from .base import Model, Parameter

_POLE = 1e-3  # radians by which the line of sight stays off the pole, where PA is undefined
# No bin's own PD may pass the highest that is seen by more than this factor.
# Otherwise a swing too fast for the bins could hide in one, with a huge PD, and fit an outlier.
_HEADROOM = 1.5
_GRID = (  # of first guesses: inclination, obliquity and phase0
    np.radians([4, 12, 25, 40, 55, 72, 90, 108, 125, 140, 155, 168, 176]),
    np.radians([2, 7, 16, 30, 47, 64, 82]),
    np.arange(24) / 24,
)


@vector_kernel
def _directions(geometry: np.ndarray, turns: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The mean of exp(2i PA) in each bin, for each row of the model's parameters."""
    out = np.empty((len(geometry), len(turns)), dtype=np.complex128)
    for row in range(len(geometry)):
        tilt, lean, spin, phase0 = geometry[row, :4]
        level, swing = math.sin(tilt) * math.cos(lean), math.cos(tilt) * math.sin(lean)
        reach, back, axis = math.sin(lean), np.exp(-2j * math.pi * phase0), np.exp(2j * spin)
        for n in range(len(turns)):
            real = imag = 0.0
            for s in range(turns.shape[1]):
                turn = turns[n, s] * back
                x, y = level - swing * turn.real, -reach * turn.imag
                share = shares[n, s] / (x * x + y * y + 1e-30)
                real += share * (x * x - y * y)
                imag += share * 2 * x * y
            out[row, n] = axis * complex(real, imag)
    return out


def position_angle(values: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """PA against phase, continuous from the phase that is opposite to the steepest swing."""
    tilt, lean, spin, phase0 = values[:4]
    turn = 2 * np.pi * (phase - phase0)
    level = np.sin(tilt) * np.cos(lean) - np.cos(tilt) * np.sin(lean) * np.cos(turn)
    return spin + np.arctan2(-np.sin(lean) * np.sin(turn), level)


class RotatingVector(Model):
    kind, n_starts = "phase", 3
    parameters: tuple[Parameter, ...] = (
        Parameter("inclination", "rad", _POLE, np.pi - _POLE, 1),
        Parameter("obliquity", "rad", 0, np.pi / 2, 1),
        Parameter.angle("spin_pa"),
        Parameter("phase0", "", 0, 1, 0.2, cyclic=True, contrast=14),
    )

    def __init__(self, points: Points) -> None:
        super().__init__(points)
        self._starts = np.flatnonzero(np.diff(points.group, prepend=-1))
        self.n_hidden, self._turns = self._starts.size, np.exp(2j * np.pi * points.nodes)
        self._even = np.full(points.nodes.shape, 1 / points.nodes.shape[1])

    def _along(self, geometry: np.ndarray) -> np.ndarray:
        return _directions(np.ascontiguousarray(geometry), self._turns, self.points.shares)

    def _grouped(self, values: np.ndarray) -> np.ndarray:
        """For each bin, the sum over its group."""
        if self.n_hidden == values.shape[1]:
            return values
        return np.add.reduceat(values, self._starts, axis=1)[:, self.points.group]

    def _steady(self, values: np.ndarray) -> np.ndarray | float:
        return 0.0

    def _degrees(self, values: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best PD of the turning part in each bin, and its direction."""
        along, rest = self._along(values), data - self._steady(values)
        x, y = along.real / self.points.q_err**2, along.imag / self.points.u_err**2
        norm, signal = (self._grouped(x * v.real + y * v.imag) for v in (along, rest))
        most = _HEADROOM * np.abs(rest).max(axis=-1, keepdims=True)
        if self.points.shares.max() == 1:  # the model is taken at the centres, but bins have widths
            whole = _directions(np.ascontiguousarray(values), self._turns, self._even)
            most = most * np.maximum((whole * along.conj()).real, 0)
        return np.clip(signal / np.maximum(norm, 1e-30), 0, most), along

    def expected(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        degree, along = self._degrees(values, data)
        return degree * along + self._steady(values)

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        nodes = np.array([(i, lean, 0, phase) for i, lean, phase in itertools.product(*_GRID)])
        along = self._along(nodes)
        return nodes, (along / np.maximum(np.abs(along), 1e-9)).conj().T

    def _geometries(
        self, data: np.ndarray, held: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """The nodes whose PA best correlates with the data's, each from another region."""
        nodes, against = self._grid
        total = (self.points.weight * np.abs(data) * data) @ against
        score = np.abs(total) if free[2] else (total * np.exp(-2j * held[:, 2:3])).real
        score = np.broadcast_to(score, (len(held), len(nodes))).copy()
        for index, axis in zip((0, 1, 3), _GRID, strict=True):
            if not free[index]:
                apart = np.abs(self.parameters[index].near(axis - held[:, index, None], 0))
                score[nodes[:, index] != axis[apart.argmin(axis=1), None]] = -np.inf
        # Regions of hemisphere, winding and half a cycle keep the guesses in separate valleys.
        winding = np.sin(nodes[:, 1]) > np.sin(nodes[:, 0])
        region = (nodes[:, 0] > np.pi / 2) + 2 * winding + 4 * (nodes[:, 3] * 4).astype(int)
        best = np.column_stack(
            [
                own[score[:, own].argmax(axis=1)]
                for own in map(np.flatnonzero, region == np.arange(16)[:, None])
            ]
        )
        rows = np.arange(len(held))[:, None]
        best = best[rows, np.argsort(-score[rows, best], axis=1)[:, :count]]
        found = nodes[best]
        found[..., 2] = np.angle(np.broadcast_to(total, score.shape)[rows, best]) / 2
        return np.where(free[:4], found, held[:, None, :4])

    def starts(
        self, data: np.ndarray, held: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        return self._geometries(data, held, free, count)

    def is_fluke(self, best: np.ndarray, rivals: np.ndarray) -> bool:
        """Whether the best fit swings within one bin, while a smooth one does nearly as well."""
        whole = _directions(np.vstack([best, rivals]), self._turns, self._even)
        smoothness = np.abs(whole).min(axis=1)
        return bool(smoothness[0] < 0.6 and smoothness.max() > 0.9)

    def frame(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        return position_angle(values, x)

    def _at(self, by_bin: np.ndarray, phase: np.ndarray) -> np.ndarray:
        return np.interp(phase, self.points.center, by_bin, period=1)

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        degree = self._degrees(values[None], self.points.value[None])[0][0]
        return self._at(degree, x), position_angle(values, x)


class RotatingVectorAndConstant(RotatingVector):
    n_starts = 6
    parameters = (
        *RotatingVector.parameters,
        *(Parameter(name, "", -1, 1, 0.2) for name in ("q_flux", "u_flux")),
    )

    def __init__(self, points: Points) -> None:
        super().__init__(points)
        if not (points.flux.size and (points.flux > 0).all()):
            raise InvalidArgumentError(
                "rvm+constant needs a positive flux in every bin; a table must have a column rate, "
                "flux or counts"
            )

    def _steady(self, values: np.ndarray) -> np.ndarray:
        return (values[..., 4:5] + 1j * values[..., 5:6]) / self.points.flux

    def starts(
        self, data: np.ndarray, held: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """A geometry for each of a lattice of steady parts about the data's polarised flux."""
        polarized = self.points.value * self.points.flux
        center, size = polarized.mean(), np.abs(polarized - polarized.mean()).max()
        steps = np.linspace(-1.5, 1.5, 7 if count > 2 else 3) * size
        lattice = [(0.0, 0.0), *itertools.product(center.real + steps, center.imag + steps)]
        found, misses = [], []
        for steady in lattice if free[4:].any() else lattice[:1]:
            trial = np.where(free, np.r_[np.zeros(4), np.clip(steady, -1, 1)], held)
            trial[:, :4] = self._geometries(data - self._steady(trial), held, free, 1)[:, 0]
            found.append(trial)
            misses.append(np.abs(data - self.expected(trial, data)) ** 2 @ self.points.weight)
        plain = self._geometries(data - self._steady(found[0]), held, free, count // 2 + 1)
        plain = np.concatenate(
            [plain, np.repeat(found[0][:, None, 4:], plain.shape[1], axis=1)], axis=2
        )
        best = np.argsort(misses, axis=0)[: 2 * count if count > 6 else count, :, None]
        return np.concatenate(
            [np.swapaxes(np.take_along_axis(np.array(found), best, 0), 0, 1), plain], axis=1
        )

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        degree, angle = super().curve(values, x)
        total = degree + (values[4] + 1j * values[5]) / self._at(self.points.flux, x) * np.exp(
            -2j * angle
        )
        return np.abs(total), angle + np.angle(total) / 2
