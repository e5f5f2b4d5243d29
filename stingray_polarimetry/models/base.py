"""What a model is, and the two special forms that a fit can solve for in part without a search.

Throughout, p = q + iu = PD exp(2i PA). An array ``values`` holds the parameters in the model's
order, with shape (parameter,), or (row, parameter) for many trial values at once.
"""

import copy
import dataclasses
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .bins import Bins
from .parameter import Parameter

_N_TRIAL_VALUES = 31


class Model:
    """PD and PA against one variable. A subclass needs only `parameters` and `polarization`.

    Attributes
    ----------
    parameters : tuple of Parameter
    polarization : method
        ``polarization(x, **parameters)`` gives PD and PA, in radians, at times or phases ``x``.
        It must broadcast, since a fit passes many values of each parameter at once.
    name : str
        Its key in `registry.MODELS`, if users may pass it as an object.
    shared : tuple of str, optional
        The parameters that a joint fit ties between its data sets. By default all.
    variable : str, optional
        ``"time"`` or ``"phase"``, if the model makes sense against only one.
    form : str
        Which kind of data set fits it: see `fitting.datasets.forms`.
    free_pd : bool
        Whether it predicts only PA, and leaves PD free in each bin.
    needs_flux : bool
        Whether it needs the count rate in each bin.
    is_steady : bool
        Whether it predicts the same polarisation everywhere.
    at_mid_time, at_pivot : tuple of str
        The parameters whose fitted values hold at the middle of the data, and at its weighted mean.
    contour_parameters : tuple of str
        Those that a figure should show first.
    note : str, optional
        What to say wherever a fit of it is reported.
    """

    parameters: tuple[Parameter, ...]
    polarization: Callable[..., tuple[ArrayLike, ArrayLike]]
    name = ""
    shared: tuple[str, ...] | None = None
    variable: str | None = None
    form = "curve"
    free_pd = False
    needs_flux = False
    is_steady = False
    at_mid_time: tuple[str, ...] = ()
    at_pivot: tuple[str, ...] = ()
    contour_parameters: tuple[str, ...] = ()
    note: str | None = None

    @property
    def is_sharp(self) -> bool:
        """Whether it has a sudden change, whose place is a parameter."""
        return any(one.sharp for one in self.parameters)

    @property
    def options(self) -> dict[str, object]:
        """The arguments that make this model again, where its `name` does not tell them."""
        return {}

    def about(self, pivot: float) -> Self:
        """This model, for data whose variable has the weighted mean ``pivot``."""
        return self

    def for_bins(self, bins: Bins) -> Self:
        """This model, with any ranges or reference time that depend on the bins filled in."""
        return self

    def starting_at(self, values: np.ndarray) -> Self:
        """A copy whose unbounded parameters have these values as their first guesses."""
        model = copy.copy(self)
        model.parameters = tuple(
            parameter if parameter.is_bounded else dataclasses.replace(parameter, guess=value)
            for parameter, value in zip(self.parameters, values, strict=True)
        )
        return model

    def by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """The first axis of ``values``, as the keywords of `polarization`."""
        return {one.name: value for one, value in zip(self.parameters, values, strict=True)}

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """PD and PA for one set of values, each with the shape of ``x``."""
        pd, pa = self.polarization(x, **self.by_name(values))
        return np.full(x.shape, pd, dtype=float), np.full(x.shape, pa, dtype=float)

    def frame_angle(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The PA that derotating the events takes out."""
        return self.curve(values, x)[1]

    def in_bins(self, values: np.ndarray, bins: Bins) -> np.ndarray:
        r"""The mean of q + iu in each bin, with shape (row, bin).

        .. math:: p_n = \sum_s w_{ns} \, {\rm PD}(x_{ns}) \, e^{2i \, {\rm PA}(x_{ns})}

        where :math:`x_{ns}` and :math:`w_{ns}` are the nodes and weights of bin n. Stokes
        parameters add, and PD and PA do not: see :doc:`/method/fits`.
        """
        with np.errstate(all="ignore"):  # a search may try values at which a formula fails
            pd, pa = self.polarization(bins.nodes, **self.by_name(values.T[:, :, None, None]))
            at_nodes = np.asarray(pd) * np.exp(2j * np.asarray(pa))
            return bins.mean(np.broadcast_to(at_nodes, (len(values), *bins.nodes.shape)))

    def trial_values(self, index: int, bins: Bins) -> np.ndarray:
        """Values of one parameter that cover its range finely enough to meet every minimum."""
        parameter = self.parameters[index]
        if not parameter.is_bounded:
            return np.empty(0)
        return np.linspace(parameter.low, parameter.high, _N_TRIAL_VALUES)

    def canonical(self, values: np.ndarray, free: np.ndarray, bins: Bins) -> np.ndarray:
        """Of all the sets of values that predict the same as this one, the one to report."""
        return np.array(
            [
                one.near(value, (one.low + one.high) / 2) if one.cyclic else value
                for one, value in zip(self.parameters, values, strict=True)
            ]
        )


class LinearModel(Model):
    r"""One or two steady polarisations, each times its own basis function.

    .. math:: p(x) = \sum_k {\rm PD}_k \, e^{2i \, {\rm PA}_k} \, b_k(x; s)

    The parameters are PD and PA of each term in turn, and then at most one more, s, that shapes
    the basis. The :math:`b_k` are complex, but :math:`b_1 b_2^*` must be real. A fit scans s over
    `trial_values`, and solves for the rest by linear least squares.
    """

    form = "linear"

    @property
    def n_terms(self) -> int:
        """The number of pairs of PD and PA."""
        return len(self.parameters) // 2

    @property
    def has_shape(self) -> bool:
        """Whether its last parameter is s."""
        return len(self.parameters) > 2 * self.n_terms

    def basis(self, shape: np.ndarray, bins: Bins) -> np.ndarray:
        """The mean of each basis function in each bin, for some values of s: (row, term, bin)."""
        raise NotImplementedError

    def projections(self, trials: np.ndarray, bins: Bins, weighted: np.ndarray) -> np.ndarray:
        r""":math:`\sum_n y_n b_{kn}^*` for each row y of ``weighted``: (row, trial, term).

        ``trials`` are the `trial_values` of s. With very many of those and of bins, a fit calls
        this and `gram`, which never hold the whole basis. A subclass may know a faster way.
        """
        each = [weighted @ self.basis(trial[None], bins)[0].conj().T for trial in trials]
        return np.stack(each, axis=1)

    def gram(self, trials: np.ndarray, bins: Bins, weight: np.ndarray) -> np.ndarray:
        r""":math:`{\rm Re} \sum_n w_n b_{kn}^* b_{ln}`, with shape (trial, term, term)."""
        bases = (self.basis(trial[None], bins)[0] for trial in trials)
        return np.array([((basis.conj() * weight) @ basis.T).real for basis in bases])

    def in_bins(self, values: np.ndarray, bins: Bins) -> np.ndarray:
        return np.einsum("rk,rkn->rn", self.amplitudes(values), self.basis(values[:, -1], bins))

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        """What multiplies each basis function: (row, term)."""
        pairs = values[:, : 2 * self.n_terms]
        return pairs[:, ::2] * np.exp(2j * pairs[:, 1::2])


class AngleModel(Model):
    r"""A geometry that predicts PA but not PD, with or without a steady polarised flux.

    .. math:: p(x) = d(x) \, e^{2i \chi(x)} + P_0 / f(x)

    χ is `frame_angle`, and d is the PD of the part that turns, which a fit solves for by
    itself. :math:`P_0` is the steady polarised flux and f the flux, both over the mean flux.
    `polarization` takes d as ``pd`` and f as ``flux``, besides the parameters.

    Attributes
    ----------
    overall_pa : str
        The parameter that only adds to χ.
    steady_flux : tuple of str
        The parameters that are the real and imaginary parts of :math:`P_0`, if there is one.
    orthogonal_modes : bool
        Whether d may be negative, which turns PA by 90°.
    guess_grid : dict
        For each of the other parameters, the values from which first guesses are chosen.
    unresolved_swing : str
        The warning for a best fit whose PA swings within one bin.
    """

    form = "angle"
    free_pd = True
    overall_pa: str
    steady_flux: tuple[str, ...] = ()
    orthogonal_modes = False
    guess_grid: dict[str, np.ndarray]
    unresolved_swing = (
        "the best fit has a swing that is faster than the bins, and a smooth one fits nearly as "
        "well"
    )

    @property
    def is_plain(self) -> bool:
        """Whether there is neither a steady flux nor an orthogonal mode."""
        return not (self.steady_flux or self.orthogonal_modes)

    def directions(self, values: np.ndarray, cycle: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The mean of exp(2iχ) in each bin: (row, bin).

        ``cycle`` is exp(2πi phase) at the nodes. It and ``weights`` have shape (bin, node).
        """
        raise NotImplementedError

    def valley(self, values: np.ndarray) -> np.ndarray:
        """For each row, an integer that differs between rows that lead to different minima."""
        raise NotImplementedError
