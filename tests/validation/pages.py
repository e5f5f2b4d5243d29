"""How often a first look claims a change, and whether it finds one that is there."""

import numpy as np
from scipy import stats

from stingray_polarimetry.look.report import answers
from stingray_polarimetry.look.steps import look

from .. import forward
from .harness import Row, repeat

SPAN = 2400


def varying(seed, stokes=None):
    """A pulsar, a QPO or red noise; perhaps fading, eclipsed, with dead time or orbital gaps."""
    rng = np.random.default_rng([seed, 18])
    freq = np.exp(rng.uniform(np.log(0.8), np.log(5)))
    shape = (
        forward.lorentzian(freq, freq / 20) if seed % 3 == 1 else forward.lorentzian(0, freq / 5)
    )
    wave = (
        forward.noise(shape, SPAN, 1 / 64, rng) if seed % 3 else lambda lag: forward.wave(freq, lag)
    )
    fast, (fades, eclipsed, dead, gapped) = wave(0), rng.random(4) < 0.4

    def flux(t):
        slow = np.exp(-2.0 * fades * t / SPAN) * np.where(eclipsed & (abs(t - 900) < 150), 0.02, 1)
        return slow * np.exp(0.25 * fast(t))

    mean = forward.steady(rng.choice([0, 0.05, 0.3]), rng.uniform(-1.5, 1.5))
    gti = [(0, 700), (800, 1500), (1900, SPAN)] if gapped else [(0, SPAN)]
    own = {"gti": gti, "rate": 15, "dead_time": 0.004 * dead, "mu": forward.ixpe_mu}
    return forward.observe(seed, flux, stokes(wave) if stokes else mean, **own)


def steady_pages(trials):
    def trial(seed):
        sections = look(varying(seed))
        lines = " ".join(line for section in sections for line in section.lines)
        kind = 0 if "for a pulse" in lines else 1 if "has a QPO" in lines else 2
        chance = min(answer.p_value for answer in answers(sections))
        return chance, kind == seed % 3, any(section.failures for section in sections)

    chance, right, failed = repeat(trial, trials).T
    claims = int(np.sum(chance < 0.01))
    found = f"{claims} ({claims / trials:.1%}); {np.mean(chance < 0.1):.1%} below p = 0.1"
    ok = stats.binomtest(claims, trials, 0.01, "greater").pvalue > 0.01 and not failed.any()
    yield Row("Pages that claim a change, with steady polarisation", trials, found, bool(ok))
    check = "Their flux is rightly called a pulse, a QPO or neither"
    yield Row(check, trials, f"{right.mean():.1%}", bool(np.sum(right == 0) <= 1 + 0.05 * trials))
