"""Draw the figures of the README and of "The idea": ``python docs/figures/make.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import stingray_polarimetry as sp

BLUE, RED, GREY = "#0072B2", "#D55E00", "#666666"
DT, SEGMENT_BINS, BAND = 1 / 64, 1024, (1.1, 1.5)
RATE, EXPOSURE = 200, 86_400
PD, PA, PA_RMS, PA_LAG = 0.10, np.radians(20), np.radians(6), np.pi / 2


def observe():
    """A bright black hole, whose PA follows its QPO by a quarter of a cycle."""
    source = sp.QPOSource(
        1.3,
        rms=0.2,
        harmonic_rms=0,
        noise_rms=0.1,
        pd=PD,
        pa=PA,
        pa_rms={"qpo": PA_RMS},
        pa_lag={"qpo": PA_LAG},
    )
    no_gaps = sp.Instrument(visible_fraction=1)
    return sp.simulate_observation(source, EXPOSURE, RATE, instrument=no_gaps, rng=1)


def filtered_flux(time):
    """The light curve of some events, over its mean; and z, its part in the band."""
    counts = np.bincount((time / DT).astype(int), minlength=round(EXPOSURE / DT))
    flux = counts.reshape(-1, SEGMENT_BINS) / counts.mean()
    freq = np.fft.fftfreq(SEGMENT_BINS, DT)
    z = 2 * np.fft.ifft(np.fft.fft(flux) * ((freq >= BAND[0]) & (freq < BAND[1])))
    return flux.ravel(), z.ravel()


def modulation(events):
    """The histogram of angles, for longer and longer exposures."""
    figure, axes = plt.subplots(1, 3, figsize=(8, 2.8), layout="constrained")
    time = events.time - events.gti[0, 0]
    edges = np.linspace(-90, 90, 13)
    angle = np.linspace(-90, 90, 200)
    depth = 100 * PD * events.mu.mean()
    truth = depth * np.cos(2 * (np.radians(angle) - PA))
    for ax, length in zip(axes, (1, 100, 10_000), strict=True):
        counts, _ = np.histogram(np.degrees(events.phi[time < length]), edges)
        excess = 100 * (counts / counts.mean() - 1)
        error = 100 / np.sqrt(counts.mean())
        ax.errorbar(edges[:-1] + 7.5, excess, error, fmt="o", color="black", ms=4, lw=1)
        ax.plot(angle, truth, "--", color=RED, label="Truth")
        ax.set_title(f"{length:,} s: {counts.sum():,} photons", fontsize="medium")
        ax.set(xlabel="Modulation angle (deg)", xticks=[-90, -45, 0, 45, 90])
    axes[0].set_ylabel("Counts, less their mean (%)")
    axes[-1].legend(frameon=False, loc="upper left")
    return figure


def sorting(events):
    """The reference gives each photon a phase, and photons of like phase are added up."""
    time = events.time - events.gti[0, 0]
    phase = np.empty(len(events))
    for detector in (1, 2, 3):
        own = events.detector_id == detector
        flux, z = filtered_flux(time[~own])
        phase[own] = np.angle(z[(time[own] / DT).astype(int)]) / (2 * np.pi) % 1

    figure, (top, bottom) = plt.subplots(2, figsize=(7, 5.4), layout="constrained")
    shown = slice(256, 576)
    seconds = DT * (np.arange(320) + 0.5)
    coarse = flux[shown].reshape(-1, 8).mean(axis=1)
    top.stairs(coarse, np.linspace(0, 5, 41), baseline=None, color=GREY, label="Counts")
    top.plot(seconds, 1 + z[shown].real, color=BLUE, lw=2, label="The same, filtered to the QPO")
    top.set(xlabel="Time (s)", ylabel="Flux, over its mean", xlim=(0, 5), ylim=(0.2, 2.1))
    top.set_title("1. Two detectors show where in its cycle the QPO is", loc="left")
    top.legend(frameon=False, ncols=2, loc="upper left")

    def reference_phase(times, energy):
        return phase[np.searchsorted(events.time, times).clip(max=len(events) - 1)]

    bins = sp.BinnedPolarization(events, reference_phase, np.linspace(0, 1, 9))
    centers = (np.arange(16) + 0.5) / 8
    pa, pa_err = np.tile(np.degrees([bins.pa, bins.pa_err]), 2)
    bottom.errorbar(centers, pa, pa_err, fmt="o", color="black", ms=4, lw=1)
    bottom.axhline(np.degrees(PA), color=GREY, ls=":")
    for peak in (0, 1, 2):
        bottom.axvspan(peak - 0.06, peak + 0.06, color=BLUE, alpha=0.15, lw=0)
    bottom.text(
        1, 0.04, "Flux peaks", color=BLUE, ha="center", transform=bottom.get_xaxis_transform()
    )
    bottom.set(xlabel="Phase of the QPO (cycles)", ylabel="PA (deg)", xlim=(0, 2))
    bottom.set_title("2. Photons of like phase are added up, over the whole day", loc="left")
    return figure


def lag():
    """A wave of PA behind the flux, and the same as one complex number."""
    figure = plt.figure(figsize=(8, 3.4), layout="constrained")
    axes = figure.subplot_mosaic("fc;pc", width_ratios=[1.7, 1])
    cycles = np.linspace(-0.3, 1.7, 300)
    late = 1 / 6  # of a cycle
    axes["f"].plot(cycles, 1 + 0.28 * np.cos(2 * np.pi * cycles), color=BLUE)
    axes["f"].set(ylabel="Flux", xticklabels=[])
    swing = 6 * np.sqrt(2) * np.cos(2 * np.pi * (cycles - late))
    axes["p"].plot(cycles, 20 + swing, color=RED)
    axes["p"].set(xlabel="Time (cycles)", ylabel="PA (deg)", ylim=(9, 36))
    for name in "fp":
        axes[name].axvline(0, color=GREY, ls=":")
    arrow = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0}
    axes["p"].annotate("", (late, 31), (0, 31), arrowprops=arrow)
    axes["p"].text(late + 0.02, 31, "lag = +60°", va="center")

    plane = axes["c"]
    tip = 6 * np.exp(2j * np.pi * late)
    plane.annotate("", (tip.real, tip.imag), (0, 0), arrowprops=arrow | {"color": RED, "lw": 2})
    arc = 2 * np.exp(2j * np.pi * np.linspace(0, late, 30))
    plane.plot(arc.real, arc.imag, color="black", lw=1)
    plane.text(2.1, 0.9, "lag")
    plane.text(tip.real, tip.imag + 0.3, "PA rms = 6°", color=RED, ha="center")
    plane.axhline(0, color=GREY, lw=0.8)
    plane.axvline(0, color=GREY, lw=0.8)
    plane.set(xlim=(-7, 7), ylim=(-7, 7), aspect="equal")
    plane.set(xlabel="Real: in step with the flux", ylabel="Imaginary: a quarter cycle later")
    return figure


def lag_spectrum(events):
    """What the package finds in those events."""
    edges = [0.1, 0.4, 0.8, 1.1, 1.5, 2, 3]
    lags = sp.PolarimetricLagSpectrum(events, edges, dt=DT, segment_size=16)
    return lags.plot()[0].figure


def waveform(events):
    """One cycle of the QPO as it is measured, beside the truth."""
    cycle = sp.ComponentPolarization(events, sp.FluxComponents(events, DT, 16)).waveform()
    angle = 2 * np.pi * cycle.phase
    true_pa = np.degrees(PA + np.sqrt(2) * PA_RMS * np.cos(angle - PA_LAG))
    panels = {
        "Flux, over its mean": (cycle.flux, cycle.flux_err, None),
        "Polarisation degree (%)": (100 * cycle.pd, 100 * cycle.pd_err, 100 * PD + 0 * angle),
        "Polarisation angle (deg)": (np.degrees(cycle.pa), np.degrees(cycle.pa_err), true_pa),
    }
    figure, axes = plt.subplots(1, 3, figsize=(8, 2.5), layout="constrained")
    for ax, (title, (value, error, truth)) in zip(axes, panels.items(), strict=True):
        ax.fill_between(cycle.phase, value - error, value + error, color=BLUE, alpha=0.3, lw=0)
        ax.plot(cycle.phase, value, color=BLUE, label="Measured")
        if truth is not None:
            ax.plot(cycle.phase, truth, "--", color=RED, label="Truth")
        ax.set_title(title, fontsize="medium")
        ax.set(xlabel="Phase (cycles of 0.77 s)", xlim=(0, 1))
    axes[1].set_ylim(0, 15)
    axes[1].legend(frameon=False, loc="lower center")
    return figure


def angle_bands(events):
    """The same signal, as the paper would show it."""
    spectrum = sp.PhiSpectrum(events, BAND, dt=DT, segment_size=16)
    return spectrum.plot()[0].figure


def main():
    events = observe()
    figures = {
        "modulation": modulation(events),
        "sorting": sorting(events),
        "lag": lag(),
        "lag_spectrum": lag_spectrum(events),
        "waveform": waveform(events),
        "angle_bands": angle_bands(events),
    }
    for name, figure in figures.items():
        figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=130)


if __name__ == "__main__":
    main()
