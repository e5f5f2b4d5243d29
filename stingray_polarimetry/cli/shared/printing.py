"""Results in words, in degrees and per cent."""

import math
from argparse import Namespace

import numpy as np
from astropy.table import Row, Table

from ...binned.constancy import slow_change
from ...binned.polarization import BinnedPolarization
from ...caveats import held
from ...events.eventlist import PolarimetricEventList
from ...lags.incoherent import StokesPowerspectrum
from ...lags.result import AmplitudeResult, strongest_band, strongest_sigma
from ...lags.wording import amplitudes, band, variance
from ...simulator.reinjection.shuffle import Spectrum, shuffle_test
from .running import report


def rows(table: Table, confidence: float) -> None:
    """Every row of a table of amplitudes."""
    for row in table:
        if math.isnan(row["sigma"]):
            reason = "not tested" if "component" in row.colnames else "too few events"
            print(f"{band(row)}: {reason}")
            continue
        print(
            f"{band(row)}: {row['sigma']:.1f} sigma ({row['sigma_after_trials']:.1f} after trials)"
        )
        if row["flux_rms"] > 0:
            flux = f"flux rms {100 * row['flux_rms']:.2f} ± {100 * row['flux_rms_err']:.2f}%"
            if row["flux_lag_err"] > 0:
                lag, lag_err = np.degrees([row["flux_lag"], row["flux_lag_err"]])
                flux += f", lag {lag:.1f} ± {lag_err:.1f} deg"
        else:
            flux = "the flux does not vary detectably"
        print("    " + qualified("; ".join([flux, *amplitudes(row, confidence)]), row))
    if len(table) > 1:
        print(f"An amplitude is given where it passes {100 * confidence:g}% after trials")
    print()


def qualified(text: str, row: Row) -> str:
    """A row's amplitudes in words, with a note if they are too large for a linear treatment."""
    return f"{text} (to first order only)" if row["nonlinear"] else text


def verdict(lags: AmplitudeResult) -> None:
    """The answer to the user's question, and any slow change that it would otherwise hide."""
    sigma = strongest_sigma(lags)
    change = slow_change(lags.mean_test)
    if np.isnan(sigma):
        text = "there are too few events to test the polarisation"
    elif sigma >= 3:
        text = f"the polarisation varies with the flux ({sigma:.1f} sigma)"
        if "names" in lags.settings:
            text += f", most clearly in {strongest_band(lags)}"
    elif not (lags.flux_snr >= 3).any():
        text = "the flux does not vary detectably here, so the polarisation cannot be tested"
    elif change:
        text = f"the polarisation is not seen to follow the flux here ({sigma:.1f} sigma)"
    else:
        text = f"no variation of the polarisation is detected ({sigma:.1f} sigma)"
    report("Verdict", f"{text}; {change}" if change else text)


def variances(power: StokesPowerspectrum, table: Table) -> None:
    """Every band of the polarisation's own variance, and the verdict."""
    for row in table:
        found = variance(row, table.meta["summary"]["confidence"])
        found += f"; {row['sigma']:.1f} sigma ({row['sigma_after_trials']:.1f} after trials)"
        print(f"{band(row)}: {found if np.isfinite(row['sigma']) else 'too few events'}")
    sigma = np.fmax.reduce(power.sigma_after_trials)
    change = slow_change(power.mean_test)
    if not np.isfinite(sigma):
        text = "there are too few events"
    elif sigma >= 3:
        text = f"the polarisation varies ({sigma:.1f} sigma)"
    else:
        text = f"no variation is detected in these bands ({sigma:.1f} sigma)"
    print()
    report("Verdict", f"{text}; {change}" if change else text)


def slow(events: PolarimetricEventList) -> None:
    """For an analysis that takes the mean polarisation to be steady: say if it is not."""
    with held():
        change = slow_change(BinnedPolarization(events, "time", "blocks").null_test())
    if change:
        report("Over time", change)


def shuffles(
    options: Namespace,
    events: PolarimetricEventList,
    spectrum: Spectrum,
) -> None:
    """The Monte Carlo p-values, if they were asked for."""
    if options.shuffles is not None:
        test = shuffle_test(
            events, spectrum, options.shuffles, rng=options.seed, silent=options.silent
        )
        listed = ", ".join(f"{p:.3g}" for p in np.ravel(test.p_value))
        report("Shuffles", f"p = {listed} from {options.shuffles:,}")
