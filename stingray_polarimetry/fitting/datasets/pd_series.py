"""PD as a short Fourier series in pulse phase, which is solved for at each trial geometry."""

import numpy as np

from ...support.parallel import vector_kernel
from .stokes import StokesData

_RIDGE = 1e-10  # of the sum of the weights; it keeps a series that the bins cannot fix finite


class PDSeries:
    r"""The least-squares series of ``order`` harmonics, for any model of PA.

    .. math:: d(x) = a_0 + \sum_{k=1}^{K} a_k \cos 2\pi k x + b_k \sin 2\pi k x

    The mean of :math:`d \, e^{2i\chi}` over a bin is linear in the coefficients, so they follow
    from the normal equations. See :doc:`/method/fits`.

    Parameters
    ----------
    stokes : StokesData
    order : int
        K.
    signed : bool
        Whether d may be negative. If not, it is raised to zero wherever it is.
    positive_mean : bool
        Whether its mean over the bins must not be negative.
    """

    def __init__(self, stokes: StokesData, order: int, signed: bool, positive_mean: bool) -> None:
        is_used = stokes.bins.weights.max(axis=0) > 1e-12
        nodes = stokes.bins.nodes[:, is_used]
        self.order = order
        self.cycle = np.exp(2j * np.pi * nodes).reshape(-1, 1)  # (bin × node, 1)
        self._weights = np.ascontiguousarray(stokes.bins.weights[:, is_used])
        self._errors = np.array([stokes.q_err, stokes.u_err])
        self._floor = -np.inf if signed else 0.0
        self._least_mean = 0.0 if positive_mean else -np.inf
        self._mean_harmonics = self._harmonics(stokes.bins.center).mean(axis=0)
        self._basis = self._terms(nodes)

    def _harmonics(self, phase: np.ndarray) -> np.ndarray:
        angle = 2 * np.pi * phase[..., None] * np.arange(1, self.order + 1)
        return np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)

    def _terms(self, phase: np.ndarray) -> np.ndarray:
        """The harmonics less their means, and then 1. So the last coefficient is the mean PD."""
        harmonics = self._harmonics(phase) - self._mean_harmonics
        return np.concatenate([harmonics, np.ones((*phase.shape, 1))], axis=-1)

    def fit(self, directions: np.ndarray, turning: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients (row, term), and the q + iu that they give (row, bin).

        ``directions`` is exp(2iχ) at each point of `cycle`, and ``turning`` the q + iu to be
        fitted. Both have a row for each geometry.
        """
        at_nodes = directions.reshape(len(directions), *self._weights.shape)
        each_row = np.broadcast_to(turning, at_nodes.shape[:2]).astype(complex, order="C")
        return _least_squares(
            at_nodes * self._weights,
            self._basis,
            each_row,
            self._errors,
            self._floor,
            self._least_mean,
        )

    def at(self, coefficients: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """d at any phases, for one row of coefficients."""
        return np.maximum(self._terms(np.asarray(phase)) @ coefficients, self._floor)


@vector_kernel
def _least_squares(
    directions: np.ndarray,
    basis: np.ndarray,
    turning: np.ndarray,
    errors: np.ndarray,
    floor: float,
    least_mean: float,
) -> tuple[np.ndarray, np.ndarray]:
    r"""Solve :math:`A^T A \, a = A^T y` for each row, by Gaussian elimination.

    A is the mean of each term of the ``basis`` (bin, node, term) times the weighted ``directions``
    (row, bin, node), and y is ``turning``. Both hold q and u, over their ``errors`` (2, bin).
    """
    n_bins, n_nodes, n_terms = basis.shape
    coefficients = np.zeros((len(turning), n_terms))
    expected = np.zeros(turning.shape, dtype=np.complex128)
    design = np.empty((n_terms + 1, 2 * n_bins))  # A transposed, and then y
    normal = np.empty((n_terms, n_terms + 1))  # only the upper triangle is used
    ridge = _RIDGE * np.sum(errors**-2.0)
    inverse_errors = 1 / errors
    for row in range(len(turning)):
        # 1. Form the normal equations.
        for n in range(n_bins):
            for k in range(n_terms):
                q = 0.0
                u = 0.0
                for node in range(n_nodes):
                    q += directions[row, n, node].real * basis[n, node, k]
                    u += directions[row, n, node].imag * basis[n, node, k]
                design[k, 2 * n] = q * inverse_errors[0, n]
                design[k, 2 * n + 1] = u * inverse_errors[1, n]
            design[n_terms, 2 * n] = turning[row, n].real * inverse_errors[0, n]
            design[n_terms, 2 * n + 1] = turning[row, n].imag * inverse_errors[1, n]
        for k in range(n_terms):
            for j in range(k, n_terms + 1):
                total = 0.0
                for m in range(2 * n_bins):
                    total += design[k, m] * design[j, m]
                normal[k, j] = total
            normal[k, k] += ridge

        # 2. Solve them. The mean comes out first, so the others are the best for its bounded value.
        for k in range(n_terms):
            for i in range(k + 1, n_terms):
                factor = normal[k, i] / normal[k, k]
                for j in range(i, n_terms + 1):
                    normal[i, j] -= factor * normal[k, j]
        for k in range(n_terms - 1, -1, -1):
            total = normal[k, n_terms]
            for j in range(k + 1, n_terms):
                total -= normal[k, j] * coefficients[row, j]
            coefficients[row, k] = total / normal[k, k]
            if k == n_terms - 1:
                coefficients[row, k] = max(coefficients[row, k], least_mean)

        # 3. Average the model over each bin.
        for n in range(n_bins):
            for node in range(n_nodes):
                pd = 0.0
                for k in range(n_terms):
                    pd += coefficients[row, k] * basis[n, node, k]
                expected[row, n] += max(pd, floor) * directions[row, n, node]
    return coefficients, expected
