"""An ephemeris from another program's phases, and a par file for another program."""

import io
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stingray_polarimetry as sp

from ..conftest import needs

START = 2.2e8


def arrival_times(rate, seed=0, span=30_000):
    """In whole microseconds, with the gaps of a low orbit."""
    time = np.sort(np.random.default_rng(seed).uniform(0, span, int(rate * span)))
    return np.round(START + time[time % 5800 < 3300], 6)


def apart(one, other):
    return np.abs((one - other + 0.5) % 1 - 0.5).max()


def binary_phase(time, f0, light_seconds, orbit):
    since = time - START
    return (0.3 + f0 * (since - light_seconds * np.sin(2 * np.pi * since / orbit))) % 1


@pytest.mark.parametrize(
    ("f0", "light_seconds", "orbit", "rate"),
    [(401.0, 0.063, 7249, 2), (0.208, 39.7, 180_000, 0.4), (1 / 900, 110, 7e5, 10)],
)
def test_phases_come_back_also_between_the_times(f0, light_seconds, orbit, rate):
    time = arrival_times(rate)
    phase = binary_phase(time, f0, light_seconds, orbit).astype(np.float32)
    spin = sp.Ephemeris.from_phases(time[::-1], phase[::-1])
    assert apart(spin.phase(time), phase) < 2e-4
    others = arrival_times(0.1, seed=1)
    assert apart(spin.phase(others), binary_phase(others, f0, light_seconds, orbit)) < 1e-3
    np.testing.assert_allclose(spin.frequency(others), f0, rtol=2e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-3, 2.8), st.floats(-1e-10, 1e-10), st.floats(0, 1))
def test_a_polynomial_spin_stays_one(log_f0, f1, zero):
    time = arrival_times(0.5)
    phase = (zero + 10**log_f0 * (time - START) + f1 * (time - START) ** 2 / 2) % 1
    spin = sp.Ephemeris.from_phases(time, phase)
    assert spin.offsets is None and apart(spin.phase(time), phase) < 3e-5


def test_phases_rounded_in_a_text_file_are_smoothed():
    time = arrival_times(1)
    true = binary_phase(time, 0.208, 39.7, 180_000)
    assert apart(sp.Ephemeris.from_phases(time, true.round(3)).phase(time), true) < 3e-3


@pytest.mark.parametrize("f0", [0.004, 0.8, 30])
@pytest.mark.parametrize("fault", ["radians", "degrees", "shuffled", "zero of each file"])
def test_what_is_not_a_phase_is_refused(fault, f0):
    time = arrival_times(1)
    phase = binary_phase(time, f0, 1, 1e5)
    rng = np.random.default_rng(2)
    wrong = {
        "radians": 2 * np.pi * phase,
        "degrees": 360 * phase,
        "shuffled": rng.permutation(phase),
        "zero of each file": (phase + 0.03 * rng.integers(3, size=time.size)) % 1,
    }
    with pytest.raises(sp.InvalidArgumentError, match="in cycles"):
        sp.Ephemeris.from_phases(time, wrong[fault])


ORBIT = sp.BinaryOrbit(8.96, 113.9, 60300.123, 0.09, -3.0, period_derivative=3e-8)
SPINS = {
    "bare": sp.Ephemeris(START, 401.0, -1e-14),
    "binary": sp.Ephemeris(
        START,
        0.8,
        1e-12,
        1e-19,
        orbit=ORBIT,
        position=(135.5, -0.55),
        higher=[1e-25],
        glitches=[(START - 5e4, 0.3, 1e-6, 0, 0, 2e-6, 4e4)],
        errors={"f0": 1e-9, "t90": 1e-4},
    ),
    "circular": sp.Ephemeris(START, 0.2, orbit=sp.BinaryOrbit(2.087, 39.65, 60300.5)),
}


def our_phase(spin, time):
    return spin.phase(time - spin.orbit.delay(time) if spin.orbit else time)


@pytest.mark.parametrize("name", SPINS)
def test_a_par_file_reads_back_with_no_warning(name):
    SPINS[name].to_parfile("out.par")
    time = START + np.linspace(-1e5, 1e6, 50)
    back = sp.Ephemeris.from_parfile("out.par")
    assert apart(our_phase(back, time), our_phase(SPINS[name], time)) < 2e-5


@needs("pint")
@pytest.mark.parametrize("name", SPINS)
def test_pint_gets_the_same_absolute_phases(name):
    from pint.logging import setup
    from pint.models import get_model
    from pint.toa import get_TOAs_array

    setup("ERROR", capturewarnings=False, removeprior=True)
    SPINS[name].to_parfile("out.par")
    time = START + np.linspace(-1e5, 1e6, 50)
    days, seconds = np.divmod(time, 86400)
    dates = (57754 + days, 0.00080074074 + seconds / 86400)
    with warnings.catch_warnings(action="ignore"):
        model = get_model(io.StringIO(Path("out.par").read_text() + "EPHEM builtin\nCLOCK TT(TAI)"))
        toas = get_TOAs_array(dates, "@", ephem="builtin", include_bipm=False, planets=False)
        theirs = np.asarray(model.phase(toas, abs_phase=True).frac, dtype=float)
    assert apart(theirs, our_phase(SPINS[name], time)) < 1e-4


def test_what_a_par_file_cannot_hold_is_refused():
    tracked = sp.Ephemeris(0, 1, offsets=([0, 1], [0, 0.1]))
    fast = sp.Ephemeris(0, 1, orbit=sp.BinaryOrbit(2, 30, 6e4, period_derivative=1e-6))
    for spin in (tracked, fast):
        with pytest.raises(sp.UnsupportedOperationError, match="par file cannot hold"):
            spin.to_parfile("out.par")
    assert not Path("out.par").exists()
