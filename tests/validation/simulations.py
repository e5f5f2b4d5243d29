"""Checks at the paper's size, and of the planner. Each takes a number of trials; yields rows."""

import numpy as np
from scipy import stats

import stingray_polarimetry as sp

from .harness import Row, repeat, within


def slow_pulsar():
    """RX J0440.9+4431's ephemeris, with a made-up fold."""
    angle = 2 * np.pi * (np.arange(32) + 0.5) / 32
    flux = 1 + 0.45 * np.cos(angle) + 0.15 * np.sin(2 * angle)
    stokes = (0.12 + 0.07 * np.cos(angle + 1)) * np.exp(2j * (1.2 + 0.6 * np.sin(angle)))
    ephemeris = sp.Ephemeris(193938354.368, 0.004867, 1.42e-11, -8e-18)
    return sp.FoldedPulsar(ephemeris, flux, stokes.real, stokes.imag)


# Source, exposure, rate, and the paper's band and segment.
PAPER = {
    "Her X-1": (sp.FoldedPulsar.her_x1(), 244e3, 1.5e6 / 244e3, (0.7, 0.9), 16),
    "RX J0440.9+4431": (slow_pulsar(), 300e3, 28, (0.00390625, 0.005859375), 1024),
}


def _observe(name, seed, **instrument):
    source, exposure, rate, band, segment = PAPER[name]
    events = sp.simulate_observation(
        source,
        exposure,
        rate,
        instrument=sp.Instrument(**instrument),
        start=193938354,
        rng=seed,
        silent=True,
    )
    return events, sp.PhiSpectrum(events, band, 1 / 64, segment)


def her_x1(count):
    def trial(seed):
        events, spectrum = _observe("Her X-1", seed, mu=0.336)
        return spectrum.f_test().sigma, sp.PolarimetricLagSpectrum(
            events, (0.7, 0.9), 1 / 64, 16
        ).chi2[0]

    found = repeat(trial, count)
    for values, (name, (target, spread)) in zip(found.T, _her_x1_medians().items(), strict=True):
        ok = within(np.median(values), target, 0.03 * target, 1.25 * spread / np.sqrt(count))
        text = f"median {np.median(values):.1f}, scatter {values.std():.1f}; "
        text += f"closed form {target:.1f}"
        yield Row(f"Her X-1's fold, 1.5 million events, μ = 0.336: {name}", count, text, ok)


def _her_x1_medians():
    """From the fold's first harmonic, diluted by the reference's noise. With rough scatters."""
    source, exposure, rate, *_ = PAPER["Her X-1"]
    stokes = source.q + 1j * source.u
    varying = source.flux * (stokes - np.mean(source.flux * stokes))
    harmonics = np.fft.fft([source.flux, varying.real, varying.imag])[:, 1] / 14
    in_band = np.sum(np.sinc(np.array([12, 13, 14]) - 16 * source.ephemeris.f0) ** 2)
    flux, q, u = 2 * in_band * np.abs(harmonics * np.sinc(1 / 14)) ** 2

    def excess(subject, reference):
        noise = 2 / (reference * rate) * 3 / 16
        return subject * rate * exposure * 0.336**2 * (q + u) / 2 * flux / (flux + noise)

    f_statistic = stats.ncf.median(4, 34, excess(2 / 3, 1 / 3) * np.sinc(1 / 20) ** 2)
    return {
        "F-test sigma": (stats.norm.isf(stats.f.sf(f_statistic, 4, 34) / 2), 0.7),
        "Stokes χ²": (stats.ncx2.median(4, excess(1, 2 / 3)), 27),
    }


def scenarios(count, names=tuple(PAPER)):
    for name in names:

        def trial(seed, name=name):
            events, spectrum = _observe(name, seed, spurious=0.01)
            source = PAPER[name][0]
            profile = sp.PulseProfile(events, source.ephemeris, source.flux.size)
            study = sp.reinjection_study(events, profile.model(), spectrum, 20, seed, silent=True)
            misses = [
                np.mean(
                    [
                        ((spectrum.rms - s.rms) / spectrum.rms_err) ** 2,
                        ((spectrum.phase_lag - s.phase_lag) / spectrum.phase_lag_err) ** 2,
                    ]
                )
                for s in study.values()
            ]
            prediction = profile.predict(spectrum)
            return [spectrum.f_test().sigma, prediction.chi2 / prediction.dof, *misses]

        found = repeat(trial, count)
        sigma, prediction, *each = found.mean(axis=0)
        text = f"F-test {sigma:.1f} sigma; reduced χ² {prediction:.2f} for the prediction, "
        text += f"{min(each):.2f} to {max(each):.2f} for the scenarios"
        ok = within(found[:, 1:].mean(axis=0), 0.95, 0.15, 0.23 / np.sqrt(count))
        ok &= name == "Her X-1" or found[:, 0].min() > 8
        yield Row(f"{name}'s size and ephemeris", count, text, bool(ok))


def planning(count):
    source = sp.VariableSource(sp.QPO(1.0, rms=0.15), pd=0.3, pd_rms=0.05, pa_rms=0.1, pa_lag=1)
    analysis = ((0.75, 1.25), 1 / 16, 8)
    plan = sp.ExposurePlan(source, 100, *analysis, rng=10**6, silent=True)
    for chance in (0.2, 0.5, 0.9):
        exposure = plan.exposure(3, probability=chance)

        def trial(seed, exposure=exposure):
            events = sp.simulate_observation(source, exposure, 100, rng=seed, silent=True)
            return sp.PolarimetricLagSpectrum(events, *analysis).sigma[0] > 3

        share, error = repeat(trial, count).mean(), np.sqrt(chance * (1 - chance) / count)
        check = f"QPOs detected at the exposure planned for a {chance:.0%} chance"
        yield Row(check, count, f"{share:.1%} ± {error:.1%}", within(share, chance, 0, error))
