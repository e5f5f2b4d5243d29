"""An emitter that is symmetric about an axis: its flux and polarisation from every angle."""

from collections.abc import Callable, Mapping
from typing import Self, TypedDict

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from ...exceptions import InvalidArgumentError
from ...support import checks, plotting
from . import emitter_table, ring

EmitterFunction = Callable[[np.ndarray], tuple[ArrayLike, ArrayLike, ArrayLike]]

_COSINES = np.sin(np.radians(np.arange(91)))  # at every degree, from edge-on to face-on
_DIGITS = 8  # that are kept, so that a short record holds an emitter exactly


class EmitterRecord(TypedDict):
    """An emitter as plain values, at every degree from edge-on to face-on."""

    label: str
    flux: list[float]
    q: list[float]
    u: list[float]


class Emitter:
    """A source of light that is symmetric about an axis, and about its equator.

    Call it with the cosines of angles between its axis and the line of sight, to get the flux, q
    and u. A positive q is along the projected axis, and a positive u is 45° anticlockwise from it.
    The flux and q are even in the cosine. u is odd, and so is zero edge-on.

    Parameters
    ----------
    function : callable
        Gives the flux, q and u at an array of cosines from 0 to 1. The flux is what a distant
        observer receives, in any unit, so a flat surface has a factor of the cosine in it. q and u
        are fractions of the flux. It is called once, for every degree, and the emitter
        interpolates smoothly between those.

    Attributes
    ----------
    label : str
        What it was made from.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> slab = sp.Emitter(lambda c: (c, 0.1 * (1 - c**2), 0))
    >>> flux, q, u = slab(-0.5)
    >>> print(f"{flux:.2f} {q:.3f}")
    0.50 0.075
    """

    def __init__(self, function: EmitterFunction) -> None:
        self._values = _tabulate(function)  # (cosine, 3)
        self._interpolate = PchipInterpolator(_COSINES, self._values)
        self.label = _name_of(function)

    def __call__(self, cosine: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flux, q and u at cosines from -1 to 1, each in the shape of ``cosine``."""
        cosine = checks.array("cosine", cosine)
        size = np.abs(cosine)
        if (size > 1 + 1e-9).any():
            raise InvalidArgumentError(
                f"an emitter takes cosines, from -1 to 1, and not angles; got {np.nanmax(size):g}"
            )
        flux, q, u = np.moveaxis(self._interpolate(size), -1, 0)
        return np.maximum(flux, 0), q, u * np.sign(cosine)

    @classmethod
    def _labelled(cls, function: EmitterFunction, label: str) -> Self:
        emitter = cls(function)
        emitter.label = label
        return emitter

    @classmethod
    def atmosphere(cls) -> Self:
        r"""Chandrasekhar's optically thick, flat atmosphere of scattering electrons.

        .. math:: F = m \, (1 + 2.06 \, m), \qquad q = -0.1171 \, \frac{1 - m}{1 + 3.582 \, m}

        Here m is the cosine's modulus, and u is zero. These are the approximations of Viironen &
        Poutanen (2004, A&A 426, 985).
        """
        return cls._labelled(_atmosphere, "Chandrasekhar's atmosphere")

    @classmethod
    def from_table(cls, table: object) -> Self:
        """An emitter from a table, such as a ray-tracing code gives.

        The rows must reach from 20° or less to between 80° and 90°, in steps of at most 20°.
        Beyond them, the flux goes on linearly in the cosine, and so does q towards edge-on. By
        symmetry, q and u go to zero face-on, and u does edge-on.

        Parameters
        ----------
        table : table, mapping, DataFrame or path
            With the columns ``inclination`` and ``flux``, and either ``q`` and ``u``, as fractions
            of the flux, or ``pd`` and ``pa``. PA runs anticlockwise from the projected axis. Bare
            numbers are radians and fractions; a heading such as ``pa (deg)`` gives a unit.
        """
        return cls._labelled(emitter_table.read(table), "a table")

    def orbiting(
        self, inner: float, outer: float, *, emissivity: float = 3, photon_index: float = 2
    ) -> Self:
        """A flat Keplerian ring around a Schwarzschild black hole, made of this emitter.

        It has light bending, Doppler and gravitational shifts, and their rotation of the PA. It has
        no spin, no shadow of an outer disc and no second image. The gas goes anticlockwise, as seen
        from a positive cosine.

        Parameters
        ----------
        inner, outer : float
            Its radii, in GM/c², from 4 to 10,000. Orbits inside 6 are not stable.
        emissivity : float
            The local intensity falls as the radius to the power of minus this.
        photon_index : float
            Of the local spectrum, which is a power law.
        """
        inner = checks.number("inner", inner, low=4, high=1e4)
        outer = checks.number("outer", outer, low=inner, high=1e4)
        emissivity = checks.number("emissivity", emissivity, low=-10, high=10)
        photon_index = checks.number("photon_index", photon_index, low=-2, high=10)
        return self._labelled(
            lambda cosine: ring.stokes(self, cosine, inner, outer, emissivity, photon_index),
            f"{self.label}, orbiting at {inner:g}-{outer:g} GM/c^2 with emissivity "
            f"{emissivity:g} and photon index {photon_index:g}",
        )

    def plot(self, ax: plotting.Panels = None) -> Axes | np.ndarray:
        """Draw the flux, PD and PA against the inclination.

        Parameters
        ----------
        ax : Axes or three of them, optional
            One alone gets the flux.
        """
        degrees = np.linspace(0.5, 89, 178)
        flux, q, u = self(np.cos(np.radians(degrees)))
        pd = np.hypot(q, u)
        pa = np.unwrap(np.arctan2(u + 0.0, q)) / 2  # adding zero turns -0 into 0
        curves = {
            "Flux / peak": flux / flux.max(),
            "PD (%)": 100 * pd,
            "PA from the axis\n(deg)": np.where(pd > 0, np.degrees(pa), np.nan),
        }
        axes = plotting.panels(ax, 3, height=1.6)
        color, marker = plotting.next_style(axes[0])
        line = plotting.line_of(plotting.MARKERS.index(marker))
        for one, (label, values) in zip(axes, curves.items(), strict=False):
            one.plot(degrees, values, color=color, linestyle=line, label=self.label)
            one.set(ylabel=label, xlim=(0, 90))
        for one in axes[:2]:
            plotting.from_zero(one)
        if len(axes[0].lines) > 1:
            plotting.legend_above(axes[0])
        axes[-1].set_xlabel("Inclination (deg)")
        return plotting.drawn(axes)

    def __repr__(self) -> str:
        _, q, u = self(0.5)
        return f"<Emitter: {self.label}; PD {100 * np.hypot(q, u):.3g}% at 60 deg>"

    def __reduce__(self) -> tuple[Callable[[EmitterRecord], "Emitter"], tuple[EmitterRecord]]:
        # Plain values outlast scipy's interpolator.
        return emitter_from, (record_of(self),)


def _atmosphere(cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    return cosine * (1 + 2.06 * cosine), -0.1171 * (1 - cosine) / (1 + 3.582 * cosine), 0.0


def _name_of(function: EmitterFunction) -> str:
    if isinstance(function, Emitter):
        return function.label
    name = str(getattr(function, "__name__", ""))
    return f"the function {name}" if name.isidentifier() else "a function"


def _rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.{_DIGITS}g}") for value in values]


def _tabulate(function: EmitterFunction) -> np.ndarray:
    """The checked flux, q and u at `_COSINES`, as columns."""
    if not callable(function):
        raise InvalidArgumentError(
            f"an emitter needs a function of the cosine; got {function!r:.60}. For a table, use "
            "Emitter.from_table"
        )
    given = function(_COSINES.copy())
    try:
        flux, q, u = (
            np.broadcast_to(checks.array(name, values, unit), _COSINES.shape)
            for name, values, unit in zip(("flux", "q", "u"), given, _units_of(given), strict=True)
        )
    except (TypeError, ValueError, LookupError) as error:
        raise InvalidArgumentError(
            "an emitter's function must return the flux, q and u, each one real number or an array "
            f"like the cosines; got {given!r:.60}"
        ) from error
    emitter_table.check(np.arccos(_COSINES), flux, np.hypot(q, u))
    u = np.where(_COSINES > 0, u, 0)
    return np.column_stack([_rounded(np.maximum(flux, 0)), _rounded(q), _rounded(u)])


def _units_of(given: tuple[ArrayLike, ArrayLike, ArrayLike]) -> tuple[str, str, str]:
    """The flux stays in whatever unit it has."""
    return str(getattr(given[0], "unit", "")), "", ""


def record_of(emitter: Emitter) -> EmitterRecord:
    """Plain values for a file, from which `emitter_from` makes the very same emitter."""
    flux, q, u = emitter._values.T.tolist()
    return {"label": emitter.label, "flux": flux, "q": q, "u": u}


def emitter_from(record: Mapping[str, object]) -> Emitter:
    """The emitter that `record_of` described. Stored pickles name this function."""
    if not isinstance(record, Mapping) or not {"label", "flux", "q", "u"} <= set(record):
        raise InvalidArgumentError("an emitter's record must have a label, flux, q and u")
    flux, q, u = (checks.array(name, record[name]) for name in ("flux", "q", "u"))
    emitter = Emitter(lambda _: (flux, q, u))
    emitter.label = str(record["label"])
    return emitter
