"""Checks of the paper's analysis. Each takes its number of trials and yields rows."""

import numpy as np

from stingray_polarimetry import PhiSpectrum, PolarimetricEventList

from .. import forward
from .harness import Row, repeat, uniform, unit_mean, within


def dead_time(count):
    def trial(seed):
        events = forward.observe(
            seed, forward.pulsed(0.2), gti=[(0, 320)], dead_time=forward.DEAD_TIME
        )
        spectrum = PhiSpectrum(events, (0.85, 1.15), 1 / 32, 10)
        return [
            test.chi2_null / test.dof_null for test in (spectrum.null_test(), spectrum.f_test())
        ]

    for name, values in zip(("null_test", "f_test"), repeat(trial, count).T, strict=True):
        yield unit_mean(
            f"Reduced χ² of `{name}`: 200 counts/s a detector, 1.24 ms dead time", values
        )


def cen_x3_shuffled(count):
    events = forward.cen_x3()
    kept = {"detector_id": events.detector_id, "gti": events.gti}

    def trial(seed):
        order = np.random.default_rng(seed).permutation(len(events))
        shuffled = PolarimetricEventList(events.time, q=events.q[order], u=events.u[order], **kept)
        pulse, quiet = (
            PhiSpectrum(shuffled, band, 1 / 16, 256) for band in ((0.205, 0.212), (3, 3.1))
        )
        test = pulse.null_test()
        return test.chi2_null / test.dof_null, test.p_value, quiet.null_test().p_value

    chi2, pulse, quiet = repeat(trial, count).T
    yield unit_mean("Reduced χ² of `null_test`: Cen X-3, angles shuffled", chi2)
    yield uniform("`null_test` p-values: Cen X-3, angles shuffled, pulse band", pulse)
    yield uniform("`null_test` p-values: Cen X-3, angles shuffled, band with no power", quiet)


def faint_bands(count):
    for name, rms in (("flux varying at about 2 sigma", 0.032), ("steady flux", 0)):

        def trial(seed, rms=rms):
            events = forward.observe(seed, forward.pulsed(rms), rate=30)
            return PhiSpectrum(events, (0.85, 1.15), 1 / 16, 10).null_test().p_value

        yield uniform(f"`null_test` p-values: {name}", repeat(trial, count))


def spurious(count):
    """The relative amplitude of cos 2φ and sin 2φ in the cross spectra of a steady polarisation."""
    size, flux = 0.1, forward.pulsed(0.5)
    terms = {
        "steady": lambda t, detector: size,
        "following the pulse": lambda t, detector: size * (1 + 0.5j * forward.wave(1, 0.7)(t)),
        "following a dither in the band": lambda t, detector: (
            size * np.exp(2j * np.pi * (t + t / 107))
        ),
    }

    def wave_in(events, mode):
        spectrum = PhiSpectrum(events, (0.95, 1.05), 1 / 16, 10, spurious=mode)
        relative = spectrum.cross / spectrum.cross.mean()
        found = 2 * np.array([np.cos(2 * spectrum.phi), np.sin(2 * spectrum.phi)]) @ relative / 20
        return [*found.real, *found.imag]

    for name, term in terms.items():

        def trial(seed, term=term):
            one, two = (
                forward.observe(
                    seed,
                    flux,
                    forward.steady(0.05, 0.4),
                    gti=[(0, 100)],
                    spurious=term,
                    level2=level2,
                )
                for level2 in (False, True)
            )
            return [wave_in(one, "event"), wave_in(two, "event"), wave_in(one, "constant")]

        found = repeat(trial, count)
        mean, error = found.mean(axis=0), found.std(axis=0) / np.sqrt(count)
        worst = np.abs(mean).max(axis=1)
        text = f"Level 1.5 {worst[0]:.4f}, Level 2 {worst[1]:.4f}, each ± {error[:2].mean():.4f}"
        check = f'Largest false sine with `"event"`: spurious term of {size}, {name}'
        yield Row(check, count, text, within(mean[:2], 0, 0, error[:2]))
        if name == "steady":
            text, ok = (
                f"{mean[2, 0]:.4f} ± {error[2, 0]:.4f}",
                within(mean[2, 0], size, 0, error[2, 0]),
            )
            yield Row(f'The false sine with `"constant"`, predicted to be {size}', count, text, ok)
