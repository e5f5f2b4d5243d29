"""A user's seeded program, which calls every analysis."""

import inspect
import warnings

import numpy as np
import pytest

import stingray_polarimetry as sp

ANALYSIS = ((0.75, 1.25), 1 / 8, 4)


def run(folder):
    """Every result, by name. ``folder`` takes the files that some steps write."""
    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.5, pd_rms=0.1, pa_rms=0.1, pa_lag=1)
    instrument = sp.Instrument(spurious=0.01, visible_fraction=0.02)
    simulated = sp.simulate_observation(source, 480, 400, instrument=instrument, pivot=0.3, rng=1)
    sp.write_observation(simulated, folder / "obs", level1=True)
    level2 = sp.PolarimetricEventList.from_ixpe(folder / "obs", radius=60)
    report = sp.make_level15_folder(folder / "obs", spmod=folder / "obs/caldb", outdir=folder / "l")
    events = sp.PolarimetricEventList.from_ixpe(folder / "l", radius=60, weighted=True)
    spectrum = sp.PhiSpectrum(events, *ANALYSIS, n_phi=8)
    lags = sp.PolarimetricLagSpectrum(events, *ANALYSIS)
    profile = sp.PulseProfile(events, sp.Ephemeris(0, 1), 8)
    study = sp.reinjection_study(events, profile.model(), spectrum, 3, rng=1)
    orbit = sp.BinaryOrbit(2.08695, 39.653, 59610.2408, 0.1, 1.0)
    qpo = sp.TwoComponentSource(sp.QPO(1.0, 0.3), delay=0.1, pd=0.3)
    broad = sp.VariableSource(sp.BroadbandNoise(0.5), pd=0.4, pd_rms=0.1)
    noisy = sp.simulate_observation(broad, 400, 400, rng=2)
    return {
        "events": events[:40],
        "level2": level2[:40],
        "corrected": _corrected(events[:40], orbit),
        "reinjected": sp.reinject(events, profile.model(), rng=1)[:40],
        "two_components": sp.simulate_observation(qpo, 4, 10, rng=1),
        "her_x1": sp.simulate_observation(sp.FoldedPulsar.her_x1(), 4, 10, rng=1),
        "report": report,
        "mean": events.polarization(),
        "plain_mean": level2.polarization(mu_weighted=False),
        "lightcurves": sp.PhiBandLightcurves(events[:400], 0.25, 4),
        "cross": sp.PolarimetricAveragedCrossspectrum(events, 1 / 4, 4, n_phi=4),
        "spectrum": spectrum,
        "paper": sp.PhiSpectrum(events, *ANALYSIS, n_phi=8, spurious="constant", errors="ingram"),
        "level2_spectrum": sp.PhiSpectrum(level2, *ANALYSIS, n_phi=8, reference=1),
        "null_test": spectrum.null_test(),
        "f_test": spectrum.f_test(),
        "lags": lags,
        "lags_by_energy": sp.PolarimetricLagSpectrum(
            events, *ANALYSIS, energy_edges=[2, 3, 8], ref_band=(2, 6), pairs="all"
        ),
        "lags_of_one_detector": sp.PolarimetricLagSpectrum(
            events.filter_detector_id(2), *ANALYSIS, pairs="all", correct_deadtime=True
        ),
        "lags_of_noise": sp.PolarimetricLagSpectrum(
            noisy, sp.log_freq_edges(0.25, 2, 3, segment_size=4), 1 / 32, 4, mu_weighted=False
        ),
        "limits": lags.upper_limit(),
        "detectable": lags.detectable_amplitude(0.9),
        "lags_predict": lags.predict(spectrum),
        "profile": profile,
        "constancy": profile.null_test(),
        "model": profile.model(),
        "polynomial": profile.model("polynomial", order=3),
        "fold_predicts": profile.predict(spectrum, scaling="flux"),
        "fitted_mu": profile.fit_mu(spectrum),
        "refined": sp.Ephemeris(0, 1).refine(events),
        "study": study,
        "scenario": study["spurious_variable_mu"],
        "shuffled_lags": sp.shuffle_test(events, lags, 5, rng=1),
        "shuffled_angles": sp.shuffle_test(events, spectrum, 5, rng=1),
        "plan": sp.ExposurePlan(source, 0.2, *ANALYSIS, rng=1),
        "source": source,
        "instrument": instrument,
        "orbit": orbit,
    } | later()


def later():
    """The kinds of result that the first release did not have."""
    qpo = sp.QPOSource(1.0, rms=0.2, harmonic_rms=0.15, pd=0.5, pa_rms={"qpo": 0.1})
    instrument = sp.Instrument(mu=0.8, dead_time=0)
    events = sp.simulate_observation(qpo, 800, 200, instrument=instrument, background=2, rng=1)
    flux = sp.FluxComponents(events, 1 / 8, 8, n_noise=1)
    components = sp.ComponentPolarization(events, flux)
    binned = sp.BinnedPolarization(events, "time", 4)
    fit = sp.PolarizationFit(binned, "rotation")
    halves = (events.select(time=2e8 + np.array(span)) for span in ((0, 400), (400, 800)))
    stacked = sp.stack(sp.PolarimetricLagSpectrum(half, *ANALYSIS) for half in halves)
    return {
        "stacked": stacked,
        "agreement": stacked.null_test(),
        "power": sp.StokesPowerspectrum(events, *ANALYSIS),
        "fit": fit,
        "comparison": fit.compare(sp.PolarizationFit(binned, "constant"), rng=1, n_simulations=9),
        "binned": sp.BinnedPolarization(events, "rate", 3),
        "flux": flux,
        "components": components,
        "waveform": components.waveform(),
        "background": events.select(time=(2e8, 2e8 + 1)),
        "changing": sp.ChangingSource(qpo, fade=100),
    }


def since_format_4():
    """The kinds of result, and the entries, that format 4 brought."""
    wander = (2e8 + np.linspace(0, 2000, 5), [0, 0.3, -0.2, 0.4, 0])
    angle = 2 * np.pi * (np.arange(8) + 0.5) / 8
    stokes = 0.5 * np.exp(1j * np.sin(angle))
    flux = 1 + 3 * (np.cos(angle) > -0.5)
    pulsar = sp.FoldedPulsar(sp.Ephemeris(2e8, 0.5, offsets=wander), flux, stokes.real, stokes.imag)
    instrument = sp.Instrument(mu=0.8, dead_time=0)
    events = sp.simulate_observation(pulsar, 2000, 20, instrument=instrument, rng=1)
    qpo = sp.QPOSource(1.0, rms=0.2, harmonic_rms=0.15, pd=0.5, pa_rms={"qpo": 0.1})
    both = sp.simulate_observation(qpo, 400, 200, soft_ratio=0.8, rng=1)
    hard, soft = both.select(energy=(2, 8)), both.select(energy=(1, 2))
    with warnings.catch_warnings(action="ignore", category=sp.PolarimetryWarning):
        search = sp.PulseSearch(events, (0.1, 2))
        track = sp.PulseTrack(events, search.ephemeris)
        bands = {"energy_edges": [2, 3, 8]}
        fold = sp.PulseProfile(events, track.ephemeris, 8, off_pulse=(0.4, 0.6), **bands)
        fitted = sp.FluxComponents(hard, 1 / 8, 8, n_noise=1, reference=soft)
        return {
            "search": search,
            "track": track,
            "tracked fold in bands, less its off-pulse": fold,
            "fit of that fold": sp.PolarizationFit(fold, "rvm"),
            "checks": sp.PolarizationChecks(events),
            "components with soft photons": sp.ComponentPolarization(
                hard, fitted, correct_deadtime=True, **bands
            ),
        }


def _corrected(events, orbit):
    with pytest.warns(sp.PolarimetryWarning, match="no orbit file"):
        return events.barycenter().deorbit(orbit)


def full_table(result):
    """With amplitudes judged one at a time, as the first release's tables were."""
    judges = "after_trials" in inspect.signature(result.to_table).parameters
    return result.to_table(after_trials=False) if judges else result.to_table()


def numbers(result):
    """Every public number of a result, by attribute. Long arrays are cut to a digest."""
    found = {}
    for name in dir(result):
        value = None if name[0] == "_" else getattr(result, name, None)
        if isinstance(value, int | float | complex | np.number | np.ndarray):
            found[name] = _digest(np.asarray(value))
    if hasattr(result, "to_table"):
        table = full_table(result)
        found |= {f"table {name}": _digest(np.asarray(table[name])) for name in table.colnames}
    return {name: values for name, values in found.items() if values}


def _digest(values):
    if values.dtype.kind not in "biufc":
        return []
    flat = np.ravel(values).astype(complex if values.dtype.kind == "c" else float).view(float)
    if flat.size > 8:
        weights = 1 + np.arange(flat.size) / flat.size
        flat = np.r_[flat[:3], flat[-1], np.nansum(np.abs(flat) * weights)]
    return [*values.shape, *(float(f"{value:.15g}") for value in flat)]
