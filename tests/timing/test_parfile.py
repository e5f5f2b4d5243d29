"""Par files in every spelling, against PINT."""

import io
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import stingray_polarimetry as sp

from .. import forward
from ..cli.test_commands import run
from ..conftest import needs
from .test_ephemeris import PAR, from_text

MJDREF = 59000
TDB_OFFSET = -6.55e-5  # seconds, in the IAU's definition; PINT leaves it out in converting TCB


def pint_model(values):
    from pint.logging import setup
    from pint.models import get_model

    setup("ERROR", capturewarnings=False, removeprior=True)
    with warnings.catch_warnings(action="ignore"):
        return get_model(io.StringIO(as_text({"PSR": "X"} | values)), allow_tcb=True)


def pint_phase(values, time):
    from pint.toa import get_TOAs_array

    with warnings.catch_warnings(action="ignore"):
        days = np.floor(time / 86400)
        dates = (MJDREF + days, time / 86400 - days)
        toas = get_TOAs_array(dates, "@", ephem="builtin", include_bipm=False, planets=False)
        return np.asarray(pint_model(values).phase(toas, abs_phase=False).frac, dtype=float)


def as_text(values):
    return "".join(f"{name} {value}\n" for name, value in values.items())


def without(values, *names):
    return {name: value for name, value in values.items() if name not in names}


def spellings(seed):
    """By name: a par file for us, the same in PINT's terms, and any delay that PINT omits."""
    rng = np.random.default_rng(seed)
    f0, f1, pb, a1 = (
        rng.uniform(0.2, 3),
        -rng.uniform(1, 9) * 1e-12,
        rng.uniform(2, 9),
        rng.uniform(5, 20),
    )
    e, om, t0, pbdot = rng.uniform(0.05, 0.4), rng.uniform(0, 360), 59000 + rng.random(), -3e-9
    spin = {"RAJ": "11:21:15", "DECJ": "-60:37:25", "F0": f0, "F1": f1, "PEPOCH": 59010.25}
    bt = spin | {"BINARY": "DD", "PB": pb, "A1": a1, "T0": t0, "ECC": e, "OM": om}
    changing, by_frequency = bt | {"PBDOT": pbdot}, {"FB0": 1 / (86400 * pb)}
    fb1, eps = -pbdot / (86400 * pb) ** 2, {"EPS1": 8e-4, "EPS2": -5e-4}
    ell1 = spin | {"BINARY": "ELL1", "PB": pb, "A1": a1, "TASC": t0} | eps
    periastron = t0 + pb * np.arctan2(8, -5) / (2 * np.pi)
    by_period = spin | {"F2": 2 * f1**2 / f0}
    glitch = {"GLEP_1": 59030.5, "GLPH_1": 0.3, "GLF0_1": 2e-6, "GLF1_1": -1e-14, "GLF2_1": 1e-21}
    glitch |= {"GLF0D_1": 1e-6, "GLTD_1": 9, "GLEP_2": 59002, "GLF0_2": 5e-7}
    shift = 1.5 * a1 * eps["EPS1"]
    return {
        "P0 with F1": (without(spin, "F0") | {"P0": 1 / f0}, spin, 0),
        "P0 with PDOT": (
            without(spin, "F0", "F1") | {"P0": 1 / f0, "PDOT": -f1 / f0**2},
            by_period,
            0,
        ),
        "F0 with P1": (without(spin, "F1") | {"P1": -f1 / f0**2}, by_period, 0),
        "TEMPO's P1": (without(spin, "F1") | {"P1": -1e15 * f1 / f0**2}, by_period, 0),
        "higher": (*[spin | {"F2": 1e-19, "F3": -2e-26, "F4": 0, "F5": 4e-38}] * 2, 0),
        "glitches": (*[spin | glitch] * 2, 0),
        "EPHVER": (bt | glitch | {"EPHVER": "TEMPO2"}, bt | glitch | {"UNITS": "TCB"}, -TDB_OFFSET),
        "BT": (*[bt | {"BINARY": "BT"}] * 2, 0),
        "PB with FB1": (bt | {"FB1": fb1}, changing, 0),
        "FB0 with PBDOT": (without(changing, "PB") | by_frequency, changing, 0),
        "FB0 with FB1": (without(bt, "PB") | by_frequency | {"FB1": fb1}, changing, 0),
        "TEMPO's PBDOT": (bt | {"PBDOT": 1e12 * pbdot}, changing, 0),
        "BT with TASC": (without(bt, "T0") | {"BINARY": "BT", "TASC": t0 - pb * om / 360}, bt, 0),
        "DDK": (bt | {"BINARY": "DDK", "KIN": 70, "KOM": 20, "PX": 1}, bt, 0),
        "ELL1": (ell1, ell1, shift),
        "ELL1 with T0": (without(ell1, "TASC") | {"T0": periastron}, ell1, shift),
    }


@needs("pint")
@pytest.mark.parametrize("name", spellings(0))
@pytest.mark.parametrize("seed", [1, 2])
def test_phases_are_pints(name, seed):
    ours, theirs, constant = spellings(seed)[name]
    Path("a.par").write_text(as_text(ours))
    with warnings.catch_warnings(record=True, action="always") as caught:
        spin = sp.Ephemeris.from_parfile("a.par", mjdref=MJDREF)
    assert ["TEMPO's unit" in str(one.message) for one in caught] == [True] * name.startswith(
        "TEMPO"
    )
    time = np.sort(np.random.default_rng(seed).uniform(0, 100 * 86400, 30))
    emitted = time - (spin.orbit.delay(time, mjdref=MJDREF) if spin.orbit else 0)
    miss = spin.phase(emitted) - pint_phase(theirs, time) - spin.f0 * constant
    assert np.abs(miss - np.rint(miss)).max() < 1e-4


@needs("pint")
@pytest.mark.parametrize("names", [("ELONG", "ELAT"), ("LAMBDA", "BETA")])
def test_an_ecliptic_position_is_pints(names):
    values = {"F0": 1, "PEPOCH": 59000} | dict(zip(names, (301.25, -33.5), strict=True))
    found = SkyCoord(*from_text(as_text(values)).position, unit="deg")
    assert found.separation(pint_model(values).coords_as_ICRS()).arcsec < 1e-3


@pytest.mark.parametrize("ra", ["298.0", "24:30:00", "-1:00:00"])
def test_hours_stop_at_24(ra):
    with pytest.raises(sp.InvalidFileError, match="hours stop at 24"):
        from_text(PAR.replace("11:21:15.1", ra))


@pytest.mark.parametrize(
    "line",
    [
        *("IFUNC1 59000 0.1", "WXSIN_0001 1e-3", "ORBWAVEC0 1e-4", "XPBDOT 1e-12", "EPS1DOT 1e-14"),
        *("WAVE1 0 0.2", "PMRA 30", "M2 20", "TZRMJD 59000.1", "JUMP MJD 59000 59100 0.1"),
        *("GLF0_3 1e-6", "PB 2", "NEWTHING 4"),
    ],
)
def test_what_moves_the_phase_and_is_not_applied_is_named(line):
    with pytest.warns(sp.PolarimetryWarning, match=line.split()[0]):
        from_text(f"{PAR}{line}\n")


def test_what_cannot_move_the_phase_gives_no_warning():
    harmless = (
        "DM 30.1\nEPHEM DE440\nNTOA 50\nEFAC -f L 1.1\nOMDOT 0.0\nPMRA 0\nPX 0.4\nDMX_0001 1e-3\n"
    )
    assert from_text(PAR + harmless) == from_text(PAR)


def test_a_glitch_goes_with_a_fold_into_its_file_and_onto_another_clock():
    spin = sp.Ephemeris(
        -86400, 1, glitches=[(100 - 86400, 0.25, 0.01)], mjdref=forward.IXPE_MJDREF + 1
    )
    events = forward.observe(
        1, lambda t: 1 + 0.5 * np.cos(2 * np.pi * (t + (t > 100) * (0.25 + 0.01 * (t - 100))))
    )
    sp.PulseProfile(events, spin, 8).write("a.ecsv")
    profile = sp.PulseProfile.read("a.ecsv")
    assert profile.ephemeris.frequency([50, 150]) == pytest.approx([1, 1.01])
    np.testing.assert_allclose(
        profile.rate / 600, 1 + 0.487 * np.cos(2 * np.pi * profile.phase), atol=0.03
    )


def test_local_times_are_barycentred_at_the_par_files_position(cen_x3, capsys):
    orbit = "BINARY ELL1\nPB 2.08695\nA1 39.653\nTASC 59609.7190625\n"
    cen_x3.write("a.fits")
    Path("a.par").write_text(PAR.replace("-1.5D-12", "0") + orbit)
    assert run("fold", "a.fits --par a.par") == 0
    out = capsys.readouterr().out
    assert "at RA 170.31292" in out and 490 < float(out.split("Z² = ")[1].split()[0]) < 505
    with pytest.warns(sp.PolarimetryWarning):
        fold = sp.PulseProfile(cen_x3, from_text(PAR))
    assert [caveat.code for caveat in fold.caveats] == ["not_barycentred", "phase_drift"]
