"""A second seeded program, for the options and inputs of release 0.2.0 that `script` leaves out."""

import warnings

import numpy as np

import stingray_polarimetry as sp

START = 2e8
BANDS = ([0.25, 0.75, 1.25, 2.5], 1 / 8, 4)
# Where an optimiser stops depends on the processor's rounding.
OPTIMISED = ("fit", "comparison", "flux", "components")


def run():
    """Every result, by name. A name that starts with one of `OPTIMISED` rests on an optimiser."""
    with warnings.catch_warnings(action="ignore", category=sp.PolarimetryWarning):
        return _slow_changes() | _pulsar() | _amplitudes() | _components()


def _linear_pa(time, pd, pa, rate):
    return pd, pa + rate * (time - START)


def _slow_changes():
    steady = sp.VariableSource(sp.Pulsation(0.01, rms=0.3), pd=0.4)
    source = sp.ChangingSource(steady, turn=3e-4)
    events = sp.simulate_observation(source, 4000, 10, background=1, rng=3)
    stepped = sp.reinject(
        sp.simulate_observation(steady, 4000, 10, rng=4),
        lambda time, energy: (0.6, 1.0 * (time > START + 1500)),
        spurious=False,
        rng=4,
    )
    by_time = sp.BinnedPolarization(events, "time", 8)
    rotation = sp.PolarizationFit(events, "rotation")
    step = sp.PolarizationFit(stepped, "step")
    table = {name: getattr(by_time, name) for name in ("q", "u", "q_err", "u_err")}
    orbit = sp.BinaryOrbit(0.01, 1.0, events.mjdref + START / 86400)
    function = sp.PolarizationFit(
        by_time, _linear_pa, start={"pd": 0.3, "pa": 0.0, "rate": (0, 1e-3)}
    )
    return {
        "mean with a background": events.polarization(),
        "bins of time": by_time,
        "bins of time, tested": by_time.null_test(),
        "bins of energy": sp.BinnedPolarization(events, "energy", [2, 3, 5, 8], mu_weighted=False),
        "bins of hardness": sp.BinnedPolarization(events, "hardness", 3, dt=50),
        "bins of orbital phase": sp.BinnedPolarization(events, orbit, 4),
        "bins of a function": sp.BinnedPolarization(events, lambda t, e: np.sin(t / 300), 3),
        "blocks": sp.BinnedPolarization(stepped, "time", "blocks"),
        "fit of a constant": sp.PolarizationFit(events, "constant"),
        "fit of a rotation": rotation,
        "fit of a step": step,
        "fit of a table": sp.PolarizationFit(
            table | {"time": by_time.center}, "rotation", fixed={"pd": 0.4}
        ),
        "fit of a function": function,
        "fit's prediction": _numbers(*rotation.predict(START + np.array([0, 1000, 3000]))),
        "fit's likelihood": _numbers(
            rotation.log_likelihood({"pd": 0.35}), *rotation.interval("rate", 0.99)
        ),
        "fit taken out": events.derotate(rotation).polarization(),
        "comparison with a step": sp.PolarizationFit(stepped, "rotation").compare(
            step, rng=1, n_simulations=5
        ),
    }


def _pulsar():
    source = sp.FoldedPulsar.her_x1()
    instrument = sp.Instrument(mu=0.9, dead_time=0)
    events = sp.simulate_observation(source, 2000, 100, instrument=instrument, rng=5)
    spin = source.ephemeris
    fold = sp.PulseProfile(events, spin, 10)
    known = {"inclination": 0.97}
    return {
        "fold": fold,
        "fold in uneven bins": sp.PulseProfile(events, spin, [-0.1, 0.2, 0.5, 0.9], False),
        "bins of pulse phase": sp.BinnedPolarization(events, spin, 5),
        "fit of a geometry": sp.PolarizationFit(events, "rvm", ephemeris=spin, fixed=known),
        "fit of a fold": sp.PolarizationFit(fold, "rvm", fixed=known),
        "z squared": _numbers(spin.z_squared(events, n_harmonics=2)),
    }


def _amplitudes():
    def observed(pa, seed):
        steady = sp.VariableSource(sp.Pulsation(1.0), pd=0.5, pa=pa, pd_rms=0.1, pa_rms=0.1)
        source = sp.ChangingSource(steady, fade=1500, turn=1e-3)
        return sp.simulate_observation(source, 800, 200, pivot=0.3, background=2, rng=seed)

    def by_energy(events):
        return sp.PolarimetricLagSpectrum(events, *BANDS, energy_edges=[2, 4, 8], pairs="all")

    first, second = observed(0.2, 6), observed(-1.0, 7)
    spectra = [by_energy(first), by_energy(second)]
    stacked = sp.stack(spectra)
    return {
        "lags of a turning source": spectra[0],
        "lags of another": spectra[1],
        "lags, limited": spectra[0].upper_limit(0.9),
        "lags against soft photons": sp.PolarimetricLagSpectrum(first, *BANDS, ref_band=(2, 4)),
        "stack by energy": stacked,
        "stack, limited": stacked.upper_limit(),
        "stack, tested": stacked.null_test(),
        "power of a turning source": sp.StokesPowerspectrum(first, *BANDS, mu_weighted=False),
    }


def _components():
    def measured(frequency, seed):
        source = sp.QPOSource(
            frequency, rms=0.2, harmonic_rms=0.15, drift=0.1, pd=0.5, pa_rms={"qpo": 0.1}
        )
        instrument = sp.Instrument(mu=0.8)
        events = sp.simulate_observation(source, 800, 200, instrument=instrument, rng=seed)
        flux = sp.FluxComponents(events, 1 / 8, 8, n_noise=1)
        return sp.ComponentPolarization(events, flux, energy_edges=[2, 4, 8], pairs="cross")

    first, second = measured(1.0, 8), measured(1.2, 9)
    return {
        "flux that drifts": first.components,
        "components by energy": first,
        "components of another": second,
        "components' waveform": first.waveform(energy_index=1),
        "components, stacked": sp.stack([first, second]),
    }


class _numbers:
    """Plain numbers, in the form of a result."""

    def __init__(self, *values):
        self.values = np.array(values, dtype=float)
