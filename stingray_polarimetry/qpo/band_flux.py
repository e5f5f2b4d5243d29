r"""Each component's flux in each energy band, and what dead time does to it.

An event's energy band is treated as its angle is. A band's share of the counts is crossed with each
component's template, which gives the difference :math:`\Delta` between the band's complex amplitude
and that of all energies. Dead time takes the same share from every band, so it leaves that
difference alone. With the rms r that was fitted to all energies, and the dead fraction
:math:`\epsilon`,

.. math:: F_\mathrm{seen} = r + \Delta, \qquad F_\mathrm{true} = r / (1 - \epsilon) + \Delta

This is the correction of `fourier.dead_time`. See :doc:`/method/qpos`.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..events.state import EventState
from ..lags.amplitudes.value import FluxVariability
from ..lags.engine.cuts import ASKED
from .components import FluxComponents, model_of
from .flux.periodograms import Noise
from .flux.shapes import Grid
from .templates import ComponentSums

DEAD_TIME_DOUBT = 0.05  # of the dead fraction, since it is allowed for only to first order


class BandFlux(NamedTuple):
    """Arrays as (component, energy band)."""

    amplitude: np.ndarray  # complex: the fractional rms, and the lag behind all energies
    along_err: np.ndarray  # the error of its modulus
    across_err: np.ndarray  # the error at right angles to that

    @classmethod
    def stored(cls, flux: FluxVariability) -> Self:
        """That of a result. In a file from before format 4, each band has that of all energies."""
        lag, lag_err = np.nan_to_num(flux.lag_and_error())
        return cls(flux.rms * np.exp(1j * lag), flux.rms_err, flux.rms * lag_err)

    def with_correction(self, components: FluxComponents, old: float, new: float) -> "BandFlux":
        r"""Corrected for the dead fraction ``new`` in place of ``old``.

        The fitted rms enters as :math:`r / (1 - \epsilon)`, and its error changes likewise.
        """
        rms = components.rms[:, None]
        old_factor = 1 / (1 - old)
        new_factor = 1 / (1 - new)
        added = (new_factor**2 - old_factor**2) * components.rms_err[:, None] ** 2
        added += (DEAD_TIME_DOUBT * rms) ** 2 * ((new_factor - 1) ** 2 - (old_factor - 1) ** 2)
        least = (self.along_err * min(new_factor / old_factor, 1)) ** 2
        along_err = np.sqrt(np.maximum(self.along_err**2 + added, least))
        amplitude = self.amplitude + (new_factor - old_factor) * rms
        return BandFlux(amplitude, along_err, self.across_err)


class Spectra(NamedTuple):
    r"""What each named component's template takes in, at the mean centroid and the mean rate.

    With the power spectra :math:`P_c`, their sum P, Poisson's level N and the template's gain
    :math:`g_c = P_c / (P + N)`, the overlap of component d with c is

    .. math:: O_{cd} = \sum_\nu g_c P_d \Big/ \sum_\nu g_c P_c

    The other two are means over frequency, weighted by the template's power :math:`g_c^2 (P + N)`.
    """

    overlap: np.ndarray  # (c, d)
    over_noise: np.ndarray  # (c, d): the mean of P_d / N
    signal_share: np.ndarray  # (c): the mean of P / (P + N)

    @classmethod
    def of(cls, components: FluxComponents) -> Self:
        """NaN for a component that was not found."""
        model = model_of(components)
        grid = Grid.of(components.segment_size, components.dt)
        spectra = model.lorentzians.spectra(grid, np.ones(1))[0]
        precision = model.noise.precision
        noise = precision.sum() / np.sum(precision**2)  # bright segments have more weight
        total = spectra.sum(axis=0)
        named = np.where(model.index_of_name[:, None] >= 0, spectra[model.index_of_name], np.nan)
        gain = named / (total + noise)
        response = gain * grid.sizes @ named.T
        weights = gain * named * grid.sizes / np.diag(response)[:, None]
        return cls(
            overlap=response / np.diag(response)[:, None],
            over_noise=weights @ named.T / noise,
            signal_share=weights @ (total / (total + noise)),
        )


def measure(
    components: FluxComponents,
    found: ComponentSums,
    spectra: Spectra,
    dead: float,
    corrected_for: float,
) -> BandFlux:
    r"""Each band's amplitude, corrected for the dead fraction ``corrected_for``, with its errors.

    With the template z at each event, the event's sign s, and the effective weight W,

    .. math:: \Delta = r D, \qquad D = \frac{\sum_\mathrm{band} s z}{W_\mathrm{band}}
        - \frac{\sum_\mathrm{all} s z}{W_\mathrm{all}}

    The templates are those that are blind to the nuisance template, since the lags between energy
    bands change with frequency in any black hole. With :math:`k = 1 / (1 - \epsilon)`, the
    amplitude is r (k + D), and these make it uncertain:

    1. Which band each event falls in. Given the arrival times that is independent between events,
       with any dead time, so the variance of D is a sum of the squares of its terms.
    2. The chance likeness of z to another component d, whose bands differ by :math:`D_d`. That adds
       :math:`V \, |D_d - D|^2 \, P_d / N`, where V is the photons' variance of the second sum in D.
    3. The error of r, in three parts, since D is a cross spectrum over :math:`r^2`. Signal times
       photon noise has the variance :math:`g V r^2`, for the share g of signal in z. It leaves
       :math:`|\Delta|` alone but turns it, so it shifts the amplitude along k and along iD. Noise
       times noise has :math:`(1 - g) V r^2 / 2`, and shifts it along k - D. The rest is the
       source's own randomness and the freedom of the fit, which scale all of k + D.
    4. The correction for dead time, which is of first order, and trusted to 5% of itself.
    5. The transfer of any other telescope, which scales and turns D.

    ``dead`` is the true dead fraction, which lowers the photon noise in the third.
    """
    rms = components.rms[:, None]
    rms_err = components.rms_err[:, None]
    k = 1 / (1 - corrected_for)
    from_correction = DEAD_TIME_DOUBT * (k - 1) * rms
    counts = found.sums.band_counts
    if counts is None:
        return BandFlux(k * rms + 0j, np.hypot(k * rms_err, from_correction), 0 * rms)

    index = found.nuisance_index
    moments = counts.moments[index]
    weight = np.where(index[:, None] >= 0, counts.effective_weight[index], np.nan)
    all_weight = weight.sum(axis=1, keepdims=True)
    member = np.eye(weight.shape[1])[ASKED]  # (the user's band, any band)
    terms = moments.weighted(member / weight[:, ASKED, None] - 1 / all_weight[..., None])
    difference = terms.total
    amplitude = rms * (k + difference)

    # 1 and 2, which have no direction.
    all_variance = np.sum(moments.xx + moments.yy, axis=1, keepdims=True) / (2 * all_weight**2)
    unlike = np.abs(difference - difference[:, None]) ** 2  # (c, d, energy band)
    from_others = all_variance * np.nansum(spectra.over_noise[..., None] * unlike, axis=1)
    variance = rms**2 * ((terms.xx + terms.yy) / 2 + from_others)

    # 3 to 5, as the shifts that one sigma of each would cause.
    signal_share = spectra.signal_share[:, None]
    photons = (1 - dead) ** 2 * all_variance * rms**2
    photons = np.minimum(photons, 2 * rms_err**2 / (1 + signal_share))  # no more than the whole
    signal_times_noise = signal_share * photons
    noise_times_noise = (1 - signal_share) * photons / 2
    rest = np.maximum(rms_err**2 - signal_times_noise - noise_times_noise, 0)
    from_transfer = np.nan_to_num(found.transfer_err[:, None]) * rms * difference
    shifts = [
        np.sqrt(signal_times_noise) * np.full(difference.shape, k),
        np.sqrt(signal_times_noise) * 1j * difference,
        np.sqrt(noise_times_noise) * (k - difference),
        np.sqrt(rest) * (k + difference),
        np.broadcast_to(from_correction, difference.shape),
        from_transfer,
        1j * from_transfer,
    ]
    turned = np.array(shifts) * np.exp(-1j * np.angle(amplitude))
    return BandFlux(
        amplitude=amplitude,
        along_err=np.sqrt(variance + np.sum(turned.real**2, axis=0)),
        across_err=np.sqrt(variance + np.sum(turned.imag**2, axis=0)),
    )


def corrected(seen: np.ndarray, rms: np.ndarray, dead: float) -> np.ndarray:
    """A band's true amplitude, from the one ``seen`` and the seen ``rms`` of all energies."""
    return seen + dead / (1 - dead) * rms


def of_all_energies(flux: FluxVariability, components: FluxComponents) -> FluxVariability:
    """With the fitted rms, as seen through the dead time, in every band that has a flux."""
    if flux.lag is None or flux.reference_rms is None:  # an old file has no other
        return flux
    one_or_nan = np.where(np.isfinite(flux.rms_err), 1, np.nan)
    rms = flux.reference_rms * one_or_nan
    rms_err = components.rms_err[:, None] * one_or_nan
    return replace(flux, rms=rms, rms_err=rms_err, lag=None, lag_err=None)


def known_live_fraction(provenance: dict[str, Any]) -> float | None:
    """The mean over the detectors, if the events told it."""
    known = EventState.from_record(provenance).live_fraction
    return float(np.mean(list(known.values()))) if known else None


def dead_fraction(live: float, noise: Noise, settings: dict[str, Any]) -> float:
    r"""The share by which dead time has lowered a component's rms.

    A steady background's dead time lowers no rms, so only the source's share f of the events
    counts. A bright segment has more dead time and more weight, so for the segments' loads
    :math:`\ell`,

    .. math:: \epsilon = (1 - \mathrm{live}) \, f \sum \ell^3 \Big/ \sum \ell^2

    See :doc:`/method/corrections`.
    """
    load = noise.load[noise.precision > 0]
    dead = (1 - live) * settings.get("source_share", 1.0)
    return float(np.clip(dead * np.sum(load**3) / np.sum(load**2), 0, 0.9))
