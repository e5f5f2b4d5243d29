"""How often the checks fail with no fault, and whether each finds its own."""

import numpy as np
from scipy import stats

import stingray_polarimetry as sp

from .. import forward
from ..referee import field
from .harness import Row, repeat


def _clean(seed):
    """Faint or bright; steady, turning or eclipsed; on no background, or up to as much again."""
    rng = np.random.default_rng([seed, 29])
    n_source = 10 ** rng.uniform(3, 5)
    n_background = min(n_source * 10 ** rng.uniform(-2.5, 0), 3000) * (seed % 4 > 0)
    pd = rng.choice([0, 0.05, 0.2, 0.5])
    turns, eclipsed, varies, unbroken = rng.random(4) < 0.35

    def flux(t):
        eclipse = np.where(eclipsed & (abs(t - 30_000) < 7000), 0.02, 1)
        return eclipse * (1 - varies * 0.4 * (1 + np.sin(t / 1300)))

    return field.observe(
        seed,
        n_source,
        n_background,
        stokes=lambda t, energy: pd * (energy / 4) ** 0.5 * np.exp(1j * (seed + turns * t / 9000)),
        flux=flux,
        gti=[(0, 60_000)] if unbroken else None,
        off_center=3 * np.exp(1j * seed),
        drift=lambda t: 3 * np.sin(2 * np.pi * t / field.ORBIT),
        mu=forward.ixpe_mu,
        n_detectors=2 if seed % 5 == 0 else 3,
    )


def _rarely(check, failures):
    count = int(failures.any(axis=1).sum())
    found = f"{count} ({count / len(failures):.1%}); by check {failures.sum(axis=0).tolist()}"
    ok = count <= 0.02 * len(failures) or stats.binomtest(count, len(failures), 0.01).pvalue > 0.01
    return Row(check, len(failures), found, bool(ok))


def _failures(events, result=None):
    return np.array(sp.PolarizationChecks(events, result, silent=True).outcome) == "failed"


def clean_checks(trials):
    yield _rarely("Checks fail with no fault", repeat(lambda s: _failures(_clean(s)), trials))


# Each has its check's place in the table, and what plants it.
_FAULTS = {
    "A detector with a false PD of 3%, at an error of 0.4% in each": (
        0,
        {"n_source": 650_000, "mu": 0.8, "false_pd": 0.03},
    ),
    "A background of 20% that is left in, under a PD of 30%": (
        1,
        {"n_source": 32_000, "n_background": 8000, "stokes": 0.3, "mu": 0.8, "subtract": False},
    ),
    "A circle of 30 arcsec that is 18 off centre, with leakage": (
        2,
        {"n_source": 300_000, "radius": 30, "off_center": 18},
    ),
    "A background that doubles on the sunlit side, by 50% polarised flares": (
        3,
        {"n_background": 2000, "flare": field.sunlit},
    ),
    "One such flare of 1000 s, at a modulation factor of 0.6": (
        4,
        {"n_background": 5000, "flare": field.one_flare, "mu": 0.6},
    ),
    "A drift of 20 arcsec in the last quarter": (5, {"drift": field.late_drift(20)}),
}


def planted_faults(trials):
    for fault, (index, options) in _FAULTS.items():
        found = repeat(lambda seed, own=options: _failures(field.observe(seed, **own)), trials)
        caught = found[:, index].mean()
        yield Row(f"Caught by its own check: {fault}", trials, f"{caught:.0%}", bool(caught >= 0.9))


def leakage_sizes(trials):
    """The source is unpolarised, so the mean of many seeds is the false polarisation itself."""
    for radius, off_center in ((60, 0), (30, 10), (30, 18), (60, 45)):

        def trial(seed, radius=radius, off_center=off_center):
            events = field.observe(seed, 300_000, stokes=0, radius=radius, off_center=off_center)
            row = sp.PolarizationChecks(events).to_table()[2]
            return events.polarization().q, row["size"], row["outcome"] == "failed"

        q, size, fails = repeat(trial, trials).T
        error = q.std() / np.sqrt(trials)
        found = (
            f"stated {size.mean():.2%}, true {abs(q.mean()):.2%} ± {error:.2%}; "
            f"fails in {fails.mean():.0%}"
        )
        ok = abs(size.mean() - abs(q.mean())) < 0.3 * size.mean() + 3.3 * error
        check = f"Leakage left in a circle of {radius} arcsec that is {off_center} off centre"
        yield Row(check, trials, found, bool(ok))


def checks_of_amplitudes(trials):
    def checked(seed, faulty=0.0):
        events, analysis = field.pulsar(seed, faulty, dead_time=forward.DEAD_TIME * (seed % 2))
        lags = sp.PolarimetricLagSpectrum(events, *analysis, silent=True)
        return _failures(events, lags)

    yield _rarely("Checks of a lag spectrum fail with no fault", repeat(checked, trials))
    count = max(trials // 5, 1)
    caught = repeat(lambda seed: checked(seed, 0.15), count)[:, 6].mean()
    check = "Caught by its own check: a false swing of q, of 15% rms, in one detector"
    yield Row(check, count, f"{caught:.0%}", bool(caught >= 0.9))
