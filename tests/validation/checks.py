"""Every statistical check, with its number of trials at length and in the tests."""

from . import angle_bands, backgrounds, bins, changes, lag_spectra, resolution, simulations

TRIALS = {
    angle_bands.dead_time: (200, 200),
    angle_bands.cen_x3_shuffled: (2000, 300),
    angle_bands.faint_bands: (2000, 300),
    angle_bands.spurious: (400, 40),
    lag_spectra.pulls: (1000, 60),
    lag_spectra.hard_pulls: (1000, 120),
    lag_spectra.energy_lags: (1000, 100),
    lag_spectra.nulls: (2000, 150),
    lag_spectra.cen_x3_null: (50_000, 400),
    lag_spectra.coverage: (2000, 150),
    lag_spectra.gain: (200, 20),
    backgrounds.background_nulls: (1000, 25),
    backgrounds.background_amplitudes: (1000, 25),
    bins.contours: (1000, 60),
    bins.blocks: (2000, 100),
    bins.swing: (200, 10),
    changes.hunt: (2000, 60),
    changes.changing_nulls: (1000, 40),
    changes.cospectrum_errors: (1000, 100),
    resolution.redistribution: (12_000, 1500),
    simulations.her_x1: (60, 7),
    simulations.scenarios: (6, 1),
    simulations.planning: (1000, 100),
}
ON_FLIGHT_DATA = (angle_bands.cen_x3_shuffled, lag_spectra.cen_x3_null)
