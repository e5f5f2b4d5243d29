"""The checks on Level 1.5 files."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from ... import stokes
from ...storage.migrations import State
from ...storage.results import Result
from ...support import plotting
from ...support.plotting import Drawn, Panels

COUNTS = ("n_events", "n_good", "n_unmatched", "n_off_map", "n_over_tolerance")
_SPACING = 2 * np.pi / 3
_SPACING_TOLERANCE = np.radians(1)
# Fine enough, and long enough, to show the dither.
_ROLL_STEP = 10.0  # seconds
_ROLL_POINTS = 600


@dataclass(repr=False, eq=False, kw_only=True)
class Level15Report(Result):
    """What `make_level15` or `make_level15_folder` wrote, and how the paper's two checks went."""

    _rows: list[dict[str, Any]]

    def _pack(self) -> State:
        return {"_rows": self._rows}

    def _unpack(self, state: State) -> None:
        self._rows = state["_rows"]

    def _total(self, name: str) -> int:
        return sum(row[name] for row in self._rows)

    @property
    def n_events(self) -> int:
        """Level 2 events, over all the files."""
        return self._total("n_events")

    @property
    def n_good(self) -> int:
        """Events with QUAL = 1."""
        return self._total("n_good")

    @property
    def n_unmatched(self) -> int:
        """Events with no Level 1 event at their time."""
        return self._total("n_unmatched")

    @property
    def n_off_map(self) -> int:
        """Events that lie off the spurious-polarisation map."""
        return self._total("n_off_map")

    @property
    def n_over_tolerance(self) -> int:
        """Events that fail the quality test."""
        return self._total("n_over_tolerance")

    @property
    def outfiles(self) -> list[Path]:
        """The Level 1.5 files."""
        return [Path(row["outfile"]) for row in self._rows]

    @property
    def roll(self) -> dict[int, float]:
        """Each detector's mean roll angle Δ, in radians."""
        return {row["detector"]: row["roll"] for row in self._rows}

    @property
    def spacing(self) -> dict[tuple[int, int], float]:
        """For each pair of detectors, the difference of Δ in radians, modulo π."""
        pairs = itertools.pairwise(sorted(self.roll))
        return {(a, b): float((self.roll[b] - self.roll[a]) % np.pi) for a, b in pairs}

    @property
    def spacing_ok(self) -> bool | None:
        """Whether neighbours are 120 degrees apart, within one; None for a single detector."""
        misses = [stokes.wrap(found - (b - a) * _SPACING) for (a, b), found in self.spacing.items()]
        return bool(np.max(np.abs(misses)) < _SPACING_TOLERANCE) if misses else None

    def summary(self) -> str:
        """The checks, in a few lines of text."""
        lines = [
            f"DU{row['detector']}: {row['n_good']:,} of {row['n_events']:,} events good; "
            f"{row['n_unmatched']:,} unmatched, {row['n_off_map']:,} off the map, "
            f"{row['n_over_tolerance']:,} over the tolerance; roll {np.degrees(row['roll']):.2f} "
            f"deg (scatter {60 * np.degrees(row['roll_scatter']):.1f} arcmin); "
            f"{Path(row['map']).name}"
            for row in self._rows
        ]
        if self.spacing:
            found = (f"DU{b} - DU{a} {np.degrees(d):.2f} deg" for (a, b), d in self.spacing.items())
            verdict = "as expected" if self.spacing_ok else "NOT the expected 120 deg a step"
            lines.append(f"Spacing, modulo 180 deg: {', '.join(found)}: {verdict}")
        return "\n".join(lines)

    def _describe(self) -> str:
        if self.spacing_ok is None:
            spacing = ""
        elif self.spacing_ok:
            spacing = ", spacing as expected"
        else:
            spacing = ", WRONG spacing"
        detectors = ", ".join(f"DU{number}" for number in self.roll)
        return f"{detectors}, {self.n_good:,} of {self.n_events:,} good{spacing}"

    def to_table(self) -> Table:
        """A row for each file."""
        units = dict.fromkeys(("detector", *COUNTS), "") | {"roll": "rad", "roll_scatter": "rad"}
        return self._table({n: ([row[n] for row in self._rows], unit) for n, unit in units.items()})

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw the roll angles against time, and the failures, on three axes; return them."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(3, 1, figsize=(plotting.ONE_COLUMN, 7), layout="constrained")[1]
        axes = plotting.panels(ax, 3)
        start = min(row["early_roll"][0, 0] for row in self._rows)
        causes = {
            "n_unmatched": "Unmatched",
            "n_off_map": "Off the map",
            "n_over_tolerance": "Over tolerance",
        }
        for index, row in enumerate(self._rows):
            color = (plotting.BLUE, plotting.RED, plotting.GREEN)[row["detector"] - 1]
            marker, hatch = (("o", ""), ("x", "xxx"), ("|", "|||"))[row["detector"] - 1]
            style = {"marker": marker, "ms": 3, "mew": 0.6, "linestyle": "", "color": color}
            time, wander = row["whole_roll"]
            style["rasterized"] = time.size > plotting.MOST_VECTOR_POINTS
            label = f"DU{row['detector']}: {np.degrees(row['roll']):.2f} deg"
            axes[0].plot(
                (time - start) / 1000, np.degrees(row["roll"] + wander), label=label, **style
            )
            if axes.size > 1:
                time, wander = row["early_roll"]
                axes[1].plot(time - start, 60 * np.degrees(wander), **style)
                width = 0.8 / len(self._rows)
                places = np.arange(3) - 0.4 + width * (index + 0.5)
                bars = axes[2].bar(
                    places,
                    [row[n] for n in causes],
                    width,
                    color="white",
                    edgecolor=color,
                    hatch=hatch,
                    label=f"DU{row['detector']}",
                )
                axes[2].bar_label(bars, fontsize="small")
        axes[0].set(xlabel="Time (ks)", ylabel="Roll angle (deg)", ylim=(-95, 95))
        plotting.legend_above(axes[0], 3)
        if axes.size > 1:
            axes[1].set(xlabel="Time (s)", ylabel="Roll less its mean\n(arcmin)")
            axes[2].set_xticks(range(3), causes.values())
            plotting.legend_above(axes[2], 3)
            axes[2].set(
                ylabel="Events with\nQUAL = 0", ylim=(0, max(1.15 * axes[2].get_ylim()[1], 1))
            )
        return plotting.drawn(axes)


def roll_curves(time: np.ndarray, delta: np.ndarray) -> dict[str, Any]:
    r"""The mean roll, and its wander in bins of time, over the whole file and over its start.

    The roll is known only modulo π, so its mean is
    :math:`\tfrac{1}{2} \arg \langle e^{2 i \Delta} \rangle`.
    """
    mean = 0.5 * np.angle(np.mean(np.exp(2j * delta[:: delta.size // 100_000 + 1])))
    wander = stokes.wrap(delta - mean)
    since = time - time.min()

    def binned(step: float) -> np.ndarray:
        bins = np.minimum(since // step, _ROLL_POINTS).astype(int)
        counts, times, wanders = (
            np.bincount(bins, weights)[:_ROLL_POINTS] for weights in (None, since, wander)
        )
        filled = counts > 0
        mean_time = times[filled] / counts[filled] + time.min()
        return np.array([mean_time, wanders[filled] / counts[filled]])

    return {
        "roll": float(mean),
        "roll_scatter": float(wander.std()),
        "whole_roll": binned((since.max() + 1) / _ROLL_POINTS),
        "early_roll": binned(_ROLL_STEP),
    }


def make_report(
    rows: Sequence[dict[str, Any]], inputs: Sequence[Path], tolerance: float
) -> Level15Report:
    """One report for one or several files."""
    provenance = {
        "files": [str(path.resolve()) for path in inputs] + [row["outfile"] for row in rows],
        "auxiliary_files": [row["map"] for row in rows],
    }
    return Level15Report(settings={"tolerance": tolerance}, provenance=provenance, _rows=list(rows))
