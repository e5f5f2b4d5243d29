"""A user's prior on one parameter: checked, in a form that a file can hold, and as a residual."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from ...caveats import warn
from ...exceptions import InvalidArgumentError
from ...models.parameter import Parameter
from ...storage.migrations import State
from ...support import checks
from .times import with_unit

_LEAST_SHARE = 1e-3  # of a prior that must lie within its parameter's range
_REACH = 30  # half-widths from the median, within which a prior's peak is sought
_N_POINTS = 1001
_OFF_EDGE = 1e-7  # of a half-width, since a density may be zero or infinite on its edge
_LARGEST_RESIDUAL = 1e5
_WIDEST_ANGLE = 1.5  # radians; a normal prior that is wider says nothing of any angle
_OF_THE_LOGARITHM = ("loguniform", "reciprocal", "lognorm")  # scipy's names


class Distribution(Protocol):
    """A continuous distribution of `scipy.stats`, with its parameters given."""

    def logpdf(self, x: ArrayLike, /) -> np.ndarray: ...

    def cdf(self, x: ArrayLike, /) -> np.ndarray: ...

    def support(self) -> tuple[float, float]: ...


Priors = Mapping[str, Sequence[ArrayLike] | Distribution]


def record_of(parameter: Parameter, given: object, mjdref: float) -> State:
    """What a fit's settings hold of a prior: scipy's name and arguments, or else a table."""
    label = f"priors[{parameter.name!r}]"
    if not hasattr(given, "logpdf"):
        given = _normal(label, parameter, given, mjdref)
    try:
        quantiles = _quantiles(given)
    except (TypeError, ValueError, AttributeError) as error:
        raise InvalidArgumentError(
            f"{label} must be a continuous distribution of one variable with its parameters given, "
            "as in scipy.stats.norm(1, 0.1)"
        ) from error
    _check_range(label, parameter, given, quantiles)  # type: ignore[arg-type]
    family = getattr(given, "dist", None)
    name = getattr(family, "name", "")
    if isinstance(family, stats.rv_continuous) and type(getattr(stats, name, None)) is type(family):
        args = [float(one) for one in getattr(given, "args", ())]
        keywords = {key: float(one) for key, one in getattr(given, "kwds", {}).items()}
        return {"distribution": name, "args": args, "keywords": keywords}
    return _tabulated(given, quantiles)  # type: ignore[arg-type]


def _normal(label: str, parameter: Parameter, pair: object, mjdref: float) -> Distribution:
    if not isinstance(pair, list | tuple | np.ndarray) or np.ndim(pair[:0]) != 1 or len(pair) != 2:
        raise InvalidArgumentError(
            f"{label} must be (mean, sigma) or a scipy distribution; got {pair!r:.60}"
        )
    mean, sigma = (with_unit(label, one, mjdref) for one in pair)
    if parameter.unit != "s" and hasattr(mean, "unit") != hasattr(sigma, "unit"):
        raise InvalidArgumentError(f"{label} has a unit on only one of its mean and its sigma")
    is_bare = not hasattr(sigma, "unit")
    mean = checks.number(f"the mean of {label}", parameter.in_own_unit(mean), parameter.unit)
    sigma = checks.positive(f"the sigma of {label}", parameter.in_own_unit(sigma), parameter.unit)
    if is_bare and parameter.unit == "rad" and sigma >= _WIDEST_ANGLE and abs(mean) <= 2 * np.pi:
        warn(
            "doubtful_prior",
            f"{label} is read as radians, so its sigma is {np.degrees(sigma):.0f} deg and it has "
            "almost no effect; degrees need their astropy unit",
        )
    return stats.norm(mean, sigma)


def _quantiles(distribution: object) -> np.ndarray:
    """The median, and the ends of the central 68%. scipy's newer classes call ppf icdf."""
    inverse = getattr(distribution, "ppf", None) or distribution.icdf  # type: ignore[attr-defined]
    quantiles = np.asarray(inverse(np.array([0.16, 0.5, 0.84])), dtype=float)
    if quantiles.shape != (3,) or not (np.diff(quantiles) > 0).all():
        raise ValueError("the quantiles do not rise")
    return quantiles


def _check_range(
    label: str, parameter: Parameter, distribution: Distribution, quantiles: np.ndarray
) -> None:
    """Refuse a prior that misses the range, as one in degrees or per cent does."""
    low, high = (-2 * np.pi, 2 * np.pi) if parameter.cyclic else (parameter.low, parameter.high)
    share = distribution.cdf(high) - distribution.cdf(low)
    in_degrees = parameter.unit == "rad" and abs(quantiles[1]) > 2 * np.pi
    in_percent = parameter.percent and not low <= quantiles[1] <= high and abs(quantiles[1]) > 1
    if share < _LEAST_SHARE or in_degrees or in_percent:
        cure = (
            "angles are radians and PD is a fraction, unless a mean and a sigma have astropy units"
        )
        if parameter.unit == "s":
            cure = "an MJD needs an astropy Time, and hours or days their astropy unit"
        allowed = f"{low:.10g} to {high:.10g} {parameter.unit}".strip()
        raise InvalidArgumentError(
            f"{label} is centred on {quantiles[1]:.10g}, and the parameter runs from {allowed}; "
            f"{cure}"
        )


def _near_median(quantiles: np.ndarray, support: tuple[float, float]) -> np.ndarray:
    """Points that are closest at the median, and that keep just within the support."""
    half_width = (quantiles[2] - quantiles[0]) / 2
    reach = np.arcsinh(_REACH)
    points = quantiles[1] + half_width * np.sinh(np.linspace(-reach, reach, _N_POINTS))
    margin = _OFF_EDGE * half_width
    return np.unique(np.clip(points, support[0] + margin, support[1] - margin))


def _tabulated(distribution: Distribution, quantiles: np.ndarray) -> State:
    at = _near_median(quantiles, distribution.support())
    log_density = np.asarray(distribution.logpdf(at), dtype=float)
    floor = log_density.max() - 1000
    inside = np.flatnonzero(log_density > floor)
    kept = slice(inside[0], inside[-1] + 1)
    return {
        "at": at[kept].tolist(),
        "log_density": np.maximum(log_density[kept], floor).tolist(),
        "quantiles": quantiles.tolist(),
    }


@dataclasses.dataclass(frozen=True)
class Prior:
    """The prior density P of one parameter.

    Attributes
    ----------
    parameter : Parameter
        As the model declares it.
    function : callable
        ln P, for values within half a period of `center` if the parameter is cyclic.
    center, spread : float
        The median, and half the width of the central 68%.
    mode, peak : float
        The place and the height of the highest ln P.
    low, high : float
        Where P is not zero, whatever the parameter's range.
    in_logarithm : bool
        Whether it is a distribution of ln θ. A best fit then takes the density of ln θ, which is
        θ P, as `mode` and `peak` do. P itself would push θ to the low end of a log-uniform prior.
    """

    parameter: Parameter
    function: Callable[[np.ndarray], np.ndarray]
    center: float
    spread: float
    mode: float
    peak: float
    low: float
    high: float
    in_logarithm: bool = False

    @classmethod
    def from_record(cls, parameter: Parameter, record: State) -> Self:
        """The inverse of `record_of`."""
        if "at" in record:
            at, table = np.array([record["at"], record["log_density"]])

            def interpolated(x: np.ndarray) -> np.ndarray:
                return np.interp(x, at, table, -np.inf, -np.inf)

            center = record["quantiles"][1]
            spread = np.ptp(record["quantiles"]) / 2
            mode = at[table.argmax()]
            return cls(parameter, interpolated, center, spread, mode, table.max(), at[0], at[-1])
        family = getattr(stats, record["distribution"], None)
        if not isinstance(family, stats.rv_continuous):
            raise ValueError(f"scipy has no distribution {record['distribution']!r}")
        frozen = family(*record["args"], **record["keywords"])
        quantiles = _quantiles(frozen)
        center = quantiles[1]
        spread = np.ptp(quantiles) / 2
        at = _near_median(quantiles, frozen.support())
        low, high = frozen.support() + np.array([1, -1]) * _OFF_EDGE * spread
        location = frozen.kwds.get("loc", [*frozen.args[family.numargs :], 0][0])
        if record["distribution"] in _OF_THE_LOGARITHM and location == 0 and not parameter.cyclic:
            peak = frozen.logpdf(center) + np.log(center)
            return cls(parameter, frozen.logpdf, center, spread, center, peak, low, high, True)
        mode = _mode(frozen.logpdf, parameter.near(at, center), center)
        return cls(parameter, frozen.logpdf, center, spread, mode, frozen.logpdf(mode), low, high)

    @property
    def narrowed(self) -> Parameter:
        """The parameter, within the range that the prior allows. An angle may then not repeat."""
        old = self.parameter
        if old.cyclic:
            if self.high - self.low > 0.999 * old.width:
                return old
            low, high = self.low, self.high
        else:
            low = max(old.low, self.low)
            high = min(old.high, self.high)
            if high - low > 0.999 * old.width or (low, high) == (old.low, old.high):
                return dataclasses.replace(old, low=low, high=high)
        # The prior has ruled out the far values, against which the best is otherwise judged.
        return dataclasses.replace(
            old, low=low, high=high, cyclic=False, contrast=0, decisive=False
        )

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """ln P."""
        return self.function(self.parameter.near(values, self.center))

    def residual(self, values: np.ndarray) -> np.ndarray:
        r"""A number whose square adds to χ². For a normal distribution it is (θ − mean) / sigma.

        .. math:: r = \pm \sqrt{-2 \ln [P(\theta) / P_{\max}]}
        """
        log_density = self.log_density(values)
        if self.in_logarithm:
            log_density = log_density + np.log(np.maximum(values, np.finfo(float).tiny))
        size = np.sqrt(2 * np.clip(self.peak - log_density, 0, _LARGEST_RESIDUAL**2))
        return np.where(self.parameter.near(values, self.center) < self.mode, -size, size)


def _mode(logpdf: Callable[[np.ndarray], np.ndarray], at: np.ndarray, median: float) -> float:
    """The place of the highest density among and between some points; or the median, in a tie."""
    at = np.unique(at)
    density = logpdf(at)
    if logpdf(np.array(median)) >= density.max():
        return median
    best = int(density.argmax())
    low = at[max(best - 1, 0)]
    width = at[min(best + 1, at.size - 1)] - low
    found = optimize.minimize_scalar(lambda x: -logpdf(low + x * width), bounds=(0, 1))
    return float(low + found.x * width) if -found.fun > density[best] else float(at[best])
