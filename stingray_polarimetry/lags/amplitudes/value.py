"""What a lag spectrum, a component result and a stack all hold."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ... import significance
from ...fourier.flux_power import Cospectra
from ...storage.migrations import State
from ...support.covariance import outer, quadratic, square_root

QUANTITIES = ("q", "u", "pd", "pa")
TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])  # multiplies a vector (Re, Im) by i


@dataclass(frozen=True)
class Amplitude:
    """The amplitude of one of q, u, PD and PA."""

    value: np.ndarray  # (f, e, 2)
    noise: np.ndarray  # (f, e, 2, 2): the part of the covariance that is there with no signal
    covariance: np.ndarray  # (f, e, 2, 2)
    chi2: np.ndarray  # (f, e): against zero. It needs no flux power, and so outlives ``value``
    scale_err: np.ndarray  # (f, e): the relative error from dividing by the mean PD

    @property
    def rms(self) -> np.ndarray:
        """The modulus."""
        return np.hypot(self.value[..., 0], self.value[..., 1])

    @property
    def lag(self) -> np.ndarray:
        """The argument, in radians."""
        return np.arctan2(self.value[..., 1], self.value[..., 0])

    @property
    def rms_err(self) -> np.ndarray:
        r"""The error along the amplitude A, for its covariance C.

        .. math:: \sigma_{|A|} = \sqrt{A^T C A} / |A|
        """
        return np.sqrt(quadratic(self.value, self.covariance)) / self.rms

    @property
    def lag_err(self) -> np.ndarray:
        r"""The error across the amplitude, as an angle.

        .. math:: \sigma_{\arg A} = \sqrt{(iA)^T C (iA)} / |A|^2
        """
        return np.sqrt(quadratic(self.value @ TIMES_I.T, self.covariance)) / self.rms**2

    @property
    def p_value(self) -> np.ndarray:
        """The chance of so high a ``chi2``, which has two degrees of freedom."""
        return np.exp(-self.chi2 / 2)

    @property
    def sigma(self) -> np.ndarray:
        """`p_value` as a two-sided Gaussian significance."""
        return significance.sigma(-self.chi2 / 2)


@dataclass(frozen=True)
class ErrorBudget:
    """A pair's covariance, split by which bands share each part.

    A shared error is held as the shift of the four values that one sigma of it would cause.
    """

    photons: np.ndarray  # (f, e, 4, 4): the angles' own noise, independent between energy bands
    # (f, e, 2, 4): from the reference's power and its phase, shared by all energy bands.
    flux_shifts: np.ndarray
    # (f, e, 2, 4): from the mean's direction and its PD, shared by all frequency bands.
    mean_shifts: np.ndarray
    # (f, f): the complex correlation of the photon noise between components that overlap in
    # frequency. None for frequency bands, which do not.
    correlation: np.ndarray | None

    def of_rows(self, rows: list[int]) -> "ErrorBudget":
        """For some of the frequency bands or components."""
        correlation = None if self.correlation is None else self.correlation[np.ix_(rows, rows)]
        return ErrorBudget(
            self.photons[rows], self.flux_shifts[rows], self.mean_shifts[rows], correlation
        )

    def within_bands(self) -> np.ndarray:
        r"""The covariance of each band's four values, as (f, e, 4, 4).

        .. math:: C = N + \sum_k d_k d_k^T

        N is the photon noise, and :math:`d_k` are the four shifts.
        """
        return self.photons + (outer(self.flux_shifts) + outer(self.mean_shifts)).sum(axis=2)

    def between_bands(self) -> np.ndarray:
        r"""The covariance of all values with one another, as (f, e, 4, f, e, 4).

        Two bands that share an error have the covariance :math:`d \, d'^T` from it. The photon
        noise of two components with the correlation :math:`\rho` has

        .. math:: N^{1/2} \, (\mathrm{Re}\, \rho + J \, \mathrm{Im}\, \rho) \, N'^{1/2}

        where the matrix J multiplies both amplitudes of a pair by i.
        """
        n_freq, n_energy = self.photons.shape[:2]
        same_freq, same_energy = np.eye(n_freq), np.eye(n_energy)
        rho = same_freq if self.correlation is None else self.correlation
        mixing = np.multiply.outer(rho.real, np.eye(4))
        mixing = mixing + np.multiply.outer(rho.imag, np.kron(np.eye(2), TIMES_I))
        # A band that is NaN must not spoil the others.
        root = np.nan_to_num(square_root(self.photons))
        flux, mean = np.nan_to_num(self.flux_shifts), np.nan_to_num(self.mean_shifts)
        photons = np.einsum("feia,fgab,gebj->feigj", root, mixing, root, optimize=True)
        in_one_energy_band = photons + np.einsum("feki,gekj->feigj", mean, mean)
        in_one_freq_band = np.einsum("feki,fhkj->feihj", flux, flux)
        total = np.einsum("feigj,eh->feighj", in_one_energy_band, same_energy)
        total += np.einsum("feihj,fg->feighj", in_one_freq_band, same_freq)
        unknown = np.diagonal(self.within_bands(), axis1=-2, axis2=-1) * 0
        return total + np.add.outer(unknown, unknown)


@dataclass(frozen=True)
class AmplitudePair:
    """The amplitudes of q and u, or of PD and PA. The last axis of four is Re and Im of each."""

    value: np.ndarray  # (f, e, 4)
    noise: np.ndarray  # (f, e, 4, 4), as in `Amplitude`, like the next three
    covariance: np.ndarray  # (f, e, 4, 4)
    chi2: np.ndarray  # (f, e, 2)
    scale_err: np.ndarray  # (f, e, 2)
    budget: ErrorBudget | None  # None for a stack, and for a file from before format 3

    def __getitem__(self, index: int) -> Amplitude:
        """The first or the second of the pair."""
        own = slice(2 * index, 2 * index + 2)
        return Amplitude(
            value=self.value[..., own],
            noise=self.noise[..., own, own],
            covariance=self.covariance[..., own, own],
            chi2=self.chi2[..., index],
            scale_err=self.scale_err[..., index],
        )

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `dataclasses.asdict`."""
        pair = cls(**state)
        if state["budget"] is None:
            return pair
        return replace(pair, budget=ErrorBudget(**state["budget"]))


@dataclass(frozen=True)
class MeanPolarization:
    """Over the whole observation. Arrays are by energy band."""

    q: np.ndarray
    u: np.ndarray
    error: np.ndarray  # of q, and of u
    pd: np.ndarray  # along the mean PA of each moment, so that a rotation does not lower it
    detected: np.ndarray  # whether PD and PA have a direction to vary along


@dataclass(frozen=True)
class FluxVariability:
    """The flux that the amplitudes refer to. What energy bands share has the shape (f, 1)."""

    freq: np.ndarray  # (f), in Hz
    effective_freq: np.ndarray  # (f): the one that turns a phase lag into a time lag
    freq_err: np.ndarray
    rms: np.ndarray  # (f, e), fractional
    rms_err: np.ndarray  # (f, e)
    snr: np.ndarray  # (f, e), of the reference's power
    threshold: np.ndarray  # the ``snr`` below which there would have been no amplitudes
    power_err: np.ndarray  # the relative error of that power, as far as it enters an amplitude
    # The rest is None where it was not measured, and in a file from before format 3.
    reference_rms: np.ndarray | None  # the rms that the amplitudes were scaled by
    lag: np.ndarray | None  # (f, e): each energy band's, behind the reference
    cospectra: Cospectra | None
    # (f, e), complex: each energy band's own rms and lag, corrected as the amplitudes are.
    subject: np.ndarray | None = None
    count_share: np.ndarray | None = None  # (e): each energy band's share of the events
    lag_err: np.ndarray | None = None  # (f, e): of ``lag``. None in a file from before format 4

    def lag_and_error(self) -> tuple[np.ndarray, np.ndarray]:
        """``lag`` and ``lag_err``, with NaN where they are not known."""
        unknown = np.full(self.rms.shape, np.nan)
        lag = unknown if self.lag is None else self.lag
        return lag, unknown if self.lag_err is None else self.lag_err

    @property
    def has_lag(self) -> np.ndarray:
        """Where the rms stands out from its noise at 99%, so that it has a lag at all."""
        return self.rms > significance.RADIUS_99 * self.rms_err

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `dataclasses.asdict`."""
        flux = cls(**state)
        if state["cospectra"] is None:
            return flux
        return replace(flux, cospectra=Cospectra(**state["cospectra"]))


@dataclass(frozen=True)
class FourierAmplitudes:
    """How the polarisation varies with the flux. Index it with one of the `QUANTITIES`."""

    stokes: AmplitudePair  # q and u
    polar: AmplitudePair  # PD and PA
    chi2: np.ndarray  # (f, e): against steady polarisation, with four degrees of freedom
    mean: MeanPolarization
    flux: FluxVariability
    limit_inflation: np.ndarray  # raises limits by what a changing source may hide
    nonlinear: np.ndarray  # (f, e): where PD and PA hold only to first order

    def __getitem__(self, quantity: str) -> Amplitude:
        index = QUANTITIES.index(quantity)
        pair = self.stokes if index < 2 else self.polar
        return pair[index % 2]

    @property
    def shape(self) -> tuple[int, ...]:
        """(f, e)."""
        return self.chi2.shape

    def time_lag(self, quantity: str) -> tuple[np.ndarray, np.ndarray]:
        r"""A lag in seconds, and its error, from the phase lag and the effective frequency.

        .. math:: \tau = \phi / (2 \pi \nu)
        """
        amplitude = self[quantity]
        freq = self.flux.effective_freq[:, None]
        error = np.hypot(amplitude.lag_err, amplitude.lag * self.flux.freq_err / freq)
        return amplitude.lag / (2 * np.pi * freq), error / (2 * np.pi * freq)

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `dataclasses.asdict`."""
        return cls(
            stokes=AmplitudePair.from_state(state["stokes"]),
            polar=AmplitudePair.from_state(state["polar"]),
            chi2=state["chi2"],
            mean=MeanPolarization(**state["mean"]),
            flux=FluxVariability.from_state(state["flux"]),
            limit_inflation=state["limit_inflation"],
            nonlinear=state["nonlinear"],
        )
