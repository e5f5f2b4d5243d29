"""Light curves in bands of modulation angle."""

import operator
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from scipy import ndimage
from stingray import Lightcurve

from .. import stokes
from ..caveats import with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..storage import tables
from ..storage.results import Result
from ..support import checks, plotting
from .bands import AngleBands

MAX_LIGHTCURVE_BINS = 1 << 27
_AS_GOOD_AS_COUNTS = 0.01  # a variance this near the counts lets Stingray take them for Poisson's
_SMOOTHING_EVENTS = 100


@dataclass(init=False, repr=False, eq=False)
class PhiBandLightcurves(Result, Sequence):
    """One `stingray.Lightcurve` for each band of modulation angle, each made when asked for.

    All share one grid, of whole bins from the start of each GTI. A background is subtracted from
    each, and adds to its errors. With that or with track weights, a curve's errors are those
    expected from the rate around each bin, as Stingray needs; `to_table` has each bin's own.

    Parameters
    ----------
    events : PolarimetricEventList
        Events from two or more detectors.
    dt : float
        Bin width in seconds.
    n_phi : int
        The number of equal angle bands.
    spurious : {"event", "constant", "none"}
        The correction for spurious polarisation, as in `PhiSpectrum`.
    reference : int, optional
        The detector that makes the reference, and not the bands. By default the highest.

    Attributes
    ----------
    phi : numpy.ndarray
        Band centres in radians.
    dt : float
        Bin width in seconds.
    gti : numpy.ndarray
        The time that the bins cover, in seconds since ``mjdref``.
    """

    phi: np.ndarray
    dt: float
    gti: np.ndarray
    mjdref: float

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        dt: float,
        n_phi: int = 20,
        spurious: str = "event",
        *,
        reference: int | None = None,
    ) -> None:
        observation = Observation.of(events)
        bands = AngleBands.choose(observation, n_phi, reference, spurious)
        dt = checks.positive("dt", dt, "s")
        gti = _whole_bins(observation.gti, dt)
        columns = observation.columns
        bins, inside = _time_bins(columns.time, gti, dt)
        labels, counts = bands.label(columns)
        if observation.has_background:  # unlike a spectrum's, this reference is subtracted too
            counts = np.where(labels == 0, columns.sign, counts)

        self.settings = {"dt": dt} | asdict(bands)
        self.provenance = observation.provenance
        self.phi = stokes.band_centers(bands.n_phi)
        self.dt = dt
        self.gti = gti
        self.mjdref = observation.mjdref
        # The curves are made from these, which are by event; or from the table of a file.
        self._bins = bins[inside]
        self._labels = labels[inside]
        self._counts = counts[inside]
        self._terms = [term[inside] for term in bands.spurious_terms(columns)]
        self._stored: Table | None = None

    @property
    def _sizes(self) -> np.ndarray:
        return _bins_by_gti(self.gti, self.dt)

    @property
    def time(self) -> np.ndarray:
        """Bin centres, in seconds since ``mjdref``."""
        pairs = zip(self.gti[:, 0], self._sizes, strict=True)
        return np.concatenate([start + (np.arange(size) + 0.5) * self.dt for start, size in pairs])

    @property
    def reference(self) -> Lightcurve:
        """The light curve of the reference detector, at all angles."""
        return self._lightcurve(0)

    def __len__(self) -> int:
        return self.phi.size

    def __getitem__(self, index: int | slice) -> Lightcurve | list[Lightcurve]:
        if isinstance(index, slice):
            return [self[band] for band in range(len(self))[index]]
        return self._lightcurve(range(len(self))[operator.index(index)] + 1)

    def _names(self, series: int) -> tuple[str, str]:
        name = f"band_{series - 1}" if series else "reference"
        return name, f"{name}_err"

    def _series(self, series: int) -> tuple[np.ndarray, np.ndarray]:
        r"""The counts in each time bin, and their errors, for series 0 (the reference) or a band.

        .. math:: N_j = \sum_{k \in j} c_k - a_j \sum q_{\rm sp} - b_j \sum u_{\rm sp},
                  \qquad \sigma_j^2 = \sum_{k \in j} c_k^2

        Event :math:`k` counts :math:`c_k`, and :math:`a_j` and :math:`b_j` are
        `AngleBands.spurious_shares`. The spurious sums are over the subject's events in the bin,
        or for ``"constant"`` their mean over the bins: equation 18 of Ewing et al. (2025).
        """
        if self._stored is not None:
            counts, errors = (tables.column(self._stored, name) for name in self._names(series))
            return counts, errors
        size = int(self._sizes.sum())
        own = self._labels == series
        counts = np.bincount(self._bins[own], self._counts[own], size).astype(float)
        errors = np.sqrt(np.bincount(self._bins[own], self._counts[own] ** 2, size))
        if series == 0:
            return counts, errors
        bands = AngleBands.of(self.settings)
        for term, share in zip(self._terms, bands.spurious_shares, strict=False):
            if bands.spurious == "event":
                spurious = np.bincount(self._bins, term, size)
            else:
                spurious = term.sum() / size
            counts -= share[series - 1] * spurious
        return counts, errors

    def _lightcurve(self, series: int) -> Lightcurve:
        counts, errors = self._series(series)
        variance = np.sum(errors**2)
        is_poisson = abs(variance - counts.sum()) <= _AS_GOOD_AS_COUNTS * variance
        if not is_poisson:
            errors = _expected_errors(errors, self._sizes)
        return Lightcurve(
            self.time,
            counts,
            err=errors,
            err_dist="poisson" if is_poisson else "gauss",
            gti=self.gti.copy(),
            dt=self.dt,
            mjdref=self.mjdref,
            skip_checks=True,
        )

    def __getstate__(self) -> dict[str, Any]:
        # A file has the counts in its table. A pickle has that table, or the binned events.
        record = super().__getstate__() | {"table": self._stored}
        if self._stored is None:
            record |= {"_bins": self._bins, "_labels": self._labels}
            record |= {"_counts": self._counts, "_terms": self._terms}
        return record

    def __setstate__(self, record: dict[str, Any]) -> None:
        super().__setstate__(record)
        self._stored = record.get("table", record.get("_stored"))
        if self._stored is None:
            self._bins = record["_bins"]
            self._labels = record["_labels"]
            self._counts = record["_counts"]
            self._terms = record["_terms"]

    def to_table(self) -> Table:
        """A row for each time bin, with the counts and errors of the reference and every band."""
        _check_size(2 * self._sizes.sum() * (len(self) + 1), "table cells")
        columns = {"time": (self.time, "s")}
        for series in range(len(self) + 1):
            pairs = zip(self._names(series), self._series(series), strict=True)
            columns |= {name: (values, "ct") for name, values in pairs}
        return self._table(columns)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each band's rate against time as an image, on ``ax`` or new axes; return them."""
        (ax,) = plotting.panels(ax, 1)
        size = int(self._sizes.sum())
        edges = np.unique(np.linspace(0, size, 401).astype(int))
        counts = [np.add.reduceat(self._series(j + 1)[0], edges[:-1]) for j in range(len(self))]
        rates = np.array(counts) / (np.diff(edges) * self.dt)
        mesh = ax.pcolormesh(
            edges * self.dt,
            np.linspace(-90, 90, len(self) + 1),
            rates,
            cmap="viridis",
            rasterized=True,
        )
        ax.figure.colorbar(mesh, ax=ax, label="Rate (counts/s)")
        ax.set(xlabel="Good time (s)", ylabel="Modulation angle (deg)")
        return ax

    def _describe(self) -> str:
        return (
            f"{len(self)} angle bands, {self._sizes.sum():,} bins of "
            f"{self.dt:g} s, reference detector {self.settings['reference']}"
        )


def _whole_bins(gti: np.ndarray, dt: float) -> np.ndarray:
    """The GTIs, each cut at the end of its last whole bin."""
    start = gti[:, 0]
    lengths = gti[:, 1] - start
    sizes = np.floor((lengths + min(1e-5, dt / 100)) / dt)  # forgiving the rounding of times
    _check_size(sizes.sum(), "time bins")
    if not sizes.any():
        raise InsufficientDataError(f"dt is longer than the longest GTI, {lengths.max():g} s")
    return np.column_stack([start, start + sizes * dt])[sizes > 0]


def _bins_by_gti(gti: np.ndarray, dt: float) -> np.ndarray:
    return np.rint(np.diff(gti)[:, 0] / dt).astype(np.int64)


def _time_bins(time: np.ndarray, gti: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Each event's bin, counted through all the GTIs, and whether it is in one."""
    sizes = _bins_by_gti(gti, dt)
    interval = np.maximum(np.searchsorted(gti[:, 0], time, side="right") - 1, 0)
    within_gti = np.floor((time - gti[interval, 0]) * (1 / dt)).astype(np.int64)
    inside = (within_gti >= 0) & (within_gti < sizes[interval])
    return within_gti + (np.cumsum(sizes) - sizes)[interval], inside


def _expected_errors(errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each bin's error from the rate around it, within intervals of ``sizes`` bins.

    Stingray takes the square of the mean error for the variance. With each bin's own few events
    that would be far too low.
    """
    variance = errors**2
    filled = variance[errors > 0]
    # A Poisson mean of n events leaves a share exp(-n) of the bins empty.
    events_per_bin = -np.log1p(-min(filled.size / errors.size, 1 - 1e-9))
    variance_per_event = filled.mean() / max(events_per_bin, 1)
    width = int(np.ceil(_SMOOTHING_EVENTS * variance_per_event / variance.mean()))
    parts = np.split(variance, np.cumsum(sizes)[:-1])
    smooth = [ndimage.uniform_filter1d(part, min(width, part.size)) for part in parts]
    return np.sqrt(np.maximum(np.concatenate(smooth), 0))


def _check_size(size: float, what: str) -> None:
    if size > MAX_LIGHTCURVE_BINS:
        raise InvalidArgumentError(
            f"this dt makes {size:.3g} {what}, past the limit of {MAX_LIGHTCURVE_BINS:,}; raise dt"
        )
