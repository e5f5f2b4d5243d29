from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import stingray_polarimetry as sp
from stingray_polarimetry import BinaryOrbit, Ephemeris

from .. import forward

PAR = """PSR J1121-6037
RAJ 11:21:15.1
DECJ -60:37:25.6
F0 0.2084837 1 2e-9
F1 -1.5D-12 1
PEPOCH 59610.25
"""
ELL1 = "BINARY ELL1\nPB 2.0\nA1 39.653\nTASC 59609.75\nEPS1 0.003\nEPS2 0.004\n"
BT = "BINARY BT\nPB 2.0\nA1 39.653\nT0 59609.75\nE 0.3\nOM 200\nPBDOT -2.0e-12\n"


def from_text(text, **saving):
    Path("a.par").write_text(text, **{"encoding": "utf-8"} | saving)
    return Ephemeris.from_parfile("a.par")


def test_phases_and_epochs():
    assert Ephemeris(0, 1).phase(-0.877) == pytest.approx(0.123)
    assert Ephemeris(0.5, 1).phase(10.25) == 0.75
    assert abs(Ephemeris.from_mjd(57754.00080074074, 1).epoch) < 1e-6


@given(st.floats(3.1e7, 3.2e7))
def test_a_fast_pulsar_keeps_phase_a_year_from_its_epoch(since):
    spin = ("29.946923", "-3.77535e-10", "1.1147e-20")
    ephemeris = from_text("PEPOCH 59610.123456789012\nF0 {}\nF1 {}\nF2 {}".format(*spin))
    time = ephemeris.epoch + since
    exact = (
        Fraction(time) - (Fraction("59610.123456789012") - Fraction("57754.00080074074074")) * 86400
    )
    f0, f1, f2 = map(Fraction, spin)
    miss = ephemeris.phase(time) - float((f0 * exact + f1 * exact**2 / 2 + f2 * exact**3 / 6) % 1)
    assert abs(miss - round(miss)) < 1e-4


@pytest.mark.parametrize(
    ("text", "saving"),
    [
        (PAR.lower(), {}),
        ("# é\nC a comment\n\n" + PAR.replace(" ", "\t") + "JUMP -fe L 0.1\nJUMP -fe S 0.2", {}),
        (PAR, {"encoding": "utf-8-sig", "newline": "\r\n"}),
        (PAR, {"encoding": "utf-16"}),
        (PAR.replace("0.2084837", "0.2084837(2)").replace("-1.5", "−1.5"), {}),
    ],
)
def test_par_files_as_people_write_them(text, saving):
    found = from_text(text, **saving)
    assert (found.f0, found.f1, found.f2) == (0.2084837, -1.5e-12, 0)
    assert found.epoch == pytest.approx((59610.25 - 57754) * 86400 - 69.184, abs=1e-6)
    assert found.position == pytest.approx((170.312917, -60.623778), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("PEPOCH 59000", "no F0"),
        ("F0 1", "no PEPOCH"),
        ("F0 1,5\nPEPOCH 59000", "line 1"),
        (PAR + "F0 2", "different values"),
        (PAR + "BINARY XYZ\nA1 1", "BINARY XYZ"),
    ],
)
def test_a_bad_par_file_is_named(text, cause):
    with pytest.raises(sp.InvalidFileError, match=cause):
        from_text(text)


def delay_at_emission(mean_anomaly, asini, e, omega):
    """From the true anomaly and the radius, as in a textbook."""
    anomaly = optimize.brentq(
        lambda x: x - e * np.sin(x) - mean_anomaly,
        mean_anomaly - 1.1,
        mean_anomaly + 1.1,
        xtol=1e-14,
    )
    true = 2 * np.arctan2(
        np.sqrt(1 + e) * np.sin(anomaly / 2), np.sqrt(1 - e) * np.cos(anomaly / 2)
    )
    return asini * (1 - e * np.cos(anomaly)) * np.sin(true + omega)


@given(st.floats(-1e8, 1e8), st.floats(0, 0.95), st.floats(0, 6.28), st.floats(-1e-8, 1e-8))
def test_the_delay_is_solved_for_the_time_of_emission(emitted, e, omega, rate):
    orbits = emitted / (2 * 86400)
    mean_anomaly = 2 * np.pi * (orbits - rate * orbits**2 / 2) + np.pi / 2 - omega
    truth = delay_at_emission(mean_anomaly, 40, e, omega)
    found = BinaryOrbit(2, 40, 59000, e, omega, rate).delay(emitted + truth, mjdref=59000)
    assert found == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "e", "omega", "start", "rate"),
    [
        (ELL1, 0.005, np.arctan2(3, 4), -np.arctan2(3, 4), 0),
        (BT, 0.3, np.radians(200), 0, -2e-12),
    ],
)
def test_orbits_in_par_files(text, e, omega, start, rate):
    orbit = from_text(PAR + text).orbit
    for orbits in (0.1, 0.6, 1000.3):
        mean_anomaly = start + 2 * np.pi * (orbits - rate * orbits**2 / 2)
        truth = delay_at_emission(mean_anomaly, 39.653, e, omega)
        found = orbit.delay(orbits * 2 * 86400 + truth, mjdref=59609.75)
        assert found == pytest.approx(truth, abs=1e-6)


def test_cen_x3s_pulse_is_found(cen_x3):
    with pytest.warns(sp.PolarimetryWarning, match="23 ms"):
        events = cen_x3.barycenter().deorbit(BinaryOrbit(2.08695, 39.653, 59610.2408))
    assert Ephemeris(events.time[0], 0.2084837).z_squared(events) == pytest.approx(499, abs=2)
    for offset in (-4e-6, 4e-6):
        found = Ephemeris(events.time[0], 0.2084837 + offset).refine(events)
        assert found.f0 == pytest.approx(0.2084837, abs=1e-7)


def test_refine_warns_where_there_is_no_pulse():
    with pytest.warns(sp.PolarimetryWarning, match="no pulse"):
        Ephemeris(0, 1).refine(forward.observe(1, forward.pulsed(0), rate=10))


def test_tcb_units_and_periods_are_converted():
    found = from_text("UNITS TCB\nPEPOCH 59610.25\nF0 30")
    dates = Time([59610.25, 59710.25], format="mjd", scale="tcb").tdb
    assert found.epoch == pytest.approx(Ephemeris.from_mjd(dates[0], 1).epoch, abs=1e-6)
    assert found.f0 * (dates[1] - dates[0]).sec == pytest.approx(30 * 8_640_000, abs=1e-4)
    found = from_text("P0 4\nP1 2e-10\nPEPOCH 59610\nA1 40\nFB0 1e-5\nTASC 59610")
    assert 1 / found.frequency(found.epoch + 1e6) == pytest.approx(4.0002, rel=1e-12)
    assert found.orbit.period == pytest.approx(1e5 / 86400)
