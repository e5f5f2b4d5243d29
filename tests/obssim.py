"""Run ixpeobssim as a peer, in a process of its own and a scratch home."""

import os
import subprocess
import sys

import numpy as np
from astropy.io import fits

FREQUENCY = 0.8125
# The source starts with the observation, so the epoch is also xpphase's phase zero.
_SOURCE = f"""
import numpy
from ixpeobssim.srcmodel.ephemeris import xEphemeris
from ixpeobssim.srcmodel.roi import xPeriodicPointSource, xROIModel
from ixpeobssim.srcmodel.spectrum import power_law
from ixpeobssim.utils.time_ import string_to_met_utc

def norm(phase):
    return 5 * (1 + 0.5 * numpy.cos(2 * numpy.pi * phase))

def degree(E, phase, ra=None, dec=None):
    return 0.5 + 0.3 * numpy.sin(2 * numpy.pi * phase) + 0 * E

def angle(E, phase, ra=None, dec=None):
    return 0.6 + 0.4 * numpy.cos(2 * numpy.pi * phase) + 0 * E

spin = xEphemeris(string_to_met_utc("2022-04-21", lazy=True), {FREQUENCY})
source = xPeriodicPointSource("pulsar", 45.0, 45.0, power_law(norm, 2.0), degree, angle, spin)
ROI_MODEL = xROIModel(45.0, 45.0, source)
"""

OVER_BACKGROUND = """
from ixpeobssim.srcmodel.bkg import xPowerLawInstrumentalBkg
from ixpeobssim.srcmodel.polarization import constant
from ixpeobssim.srcmodel.roi import xPointSource, xROIModel
from ixpeobssim.srcmodel.spectrum import power_law

source = xPointSource("source", 45.0, 45.0, power_law(0.5, 2.0), constant(0.6), constant(0.6))
ROI_MODEL = xROIModel(45.0, 45.0, source, xPowerLawInstrumentalBkg(norm=12.0))
"""

STEADY = """
from ixpeobssim.srcmodel.polarization import constant
from ixpeobssim.srcmodel.roi import xPointSource, xROIModel
from ixpeobssim.srcmodel.spectrum import power_law

source = xPointSource("source", 45.0, 45.0, power_law({}, 3.0), constant(0.9), constant(0.6))
ROI_MODEL = xROIModel(45.0, 45.0, source)
"""


def true_stokes(phase):
    """The flux, and q + iu, of that source."""
    turn = 2 * np.pi * phase
    return 1 + 0.5 * np.cos(turn), (0.5 + 0.3 * np.sin(turn)) * np.exp(
        2j * (0.6 + 0.4 * np.cos(turn))
    )


def _run(folder, code):
    homes = dict.fromkeys(("HOME", "IXPEOBSSIM_DATA", "IXPEOBSSIM_AUXFILES"), str(folder))
    code = f"from ixpeobssim.core import pipeline\n{code}"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | homes | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]


def simulate(folder, duration, source=_SOURCE, **more):
    config = folder / "pulsar_source.py"
    config.write_text(source)
    options = {
        "configfile": str(config),
        "duration": duration,
        "seed": 1,
        "outfile": str(folder / "pulsar"),
    }
    _run(folder, f"pipeline.xpobssim(**{options | more})")
    return sorted(folder.glob("pulsar_du?.fits"))


def epoch(paths):
    return fits.getval(paths[0], "TSTART")


def _cube(extra):
    return (
        f"algorithm='PCUBE', ebins=1, emin=2.0, emax=8.0, acceptcorr=False, overwrite=True, {extra}"
    )


def _stokes(paths):
    """q + iu and its error, over the detectors' polarisation cubes."""
    rows = [fits.getdata(path, 1)[0] for path in paths]
    total = sum(row["I"] for row in rows)
    return sum(row["Q"] + 1j * row["U"] for row in rows) / total, np.hypot.reduce(
        [row["Q_ERR"] for row in rows]
    ) / total


def mean_stokes(paths, extra=""):
    _run(paths[0].parent, f"pipeline.xpbin(*{list(map(str, paths))}, {_cube(extra)})")
    return _stokes([path.with_name(f"{path.stem}_pcube.fits") for path in paths])


def fold(paths, n_phase):
    """xpphase, xpselect and xpbin for each bin. Gives q + iu and its error."""
    start = epoch(paths)
    code = f"""
folded = pipeline.xpphase(*{list(map(str, paths))}, met0={start}, nu0={FREQUENCY}, suffix="folded")
for n in range({n_phase}):
    low, high = n / {n_phase}, (n + 1) / {n_phase}
    chosen = pipeline.xpselect(*folded, phasemin=low, phasemax=high, suffix=f"bin{{n}}")
    pipeline.xpbin(*chosen, {_cube("")})
"""
    _run(paths[0].parent, code)
    cubes = (sorted(paths[0].parent.glob(f"*_bin{n}_pcube.fits")) for n in range(n_phase))
    return np.array([_stokes(found) for found in cubes]).T


def time_bins(paths, edges):
    """xpselect and xpbin for each bin of time."""
    code = f"""
for n, (low, high) in enumerate(zip({edges[:-1]}, {edges[1:]})):
    chosen = pipeline.xpselect(*{list(map(str, paths))}, tmin=low, tmax=high, suffix=f"t{{n}}")
    pipeline.xpbin(*chosen, {_cube("")})
"""
    _run(paths[0].parent, code)


def subtracted(paths, time_edges, energy_edges):
    """q + iu and its error by time and energy, from cubes less a 150-300 arcsec annulus."""
    code = f"""
import numpy
from ixpeobssim.binning.polarization import xBinnedPolarizationCube as Cube
found = []
for n, (low, high) in enumerate(zip({time_edges[:-1]}, {time_edges[1:]})):
    cubes = []
    for name, radii in (("src", dict(rad=1.0)), ("bkg", dict(innerrad=2.5, rad=5.0))):
        chosen = pipeline.xpselect(
            *{list(map(str, paths))}, tmin=low, tmax=high, suffix=f"{{name}}{{n}}", overwrite=True,
            **radii
        )
        cubes.append(Cube.from_file_list(pipeline.xpbin(
            *chosen, algorithm="PCUBE", ebinalg="LIST", ebinning={energy_edges}, acceptcorr=False,
            overwrite=True,
        )))
    source, background = cubes
    background *= source.backscal() / background.backscal()
    source -= background
    found.append([source.QN + 1j * source.UN, source.QN_ERR])
numpy.save("subtracted.npy", found)
"""
    _run(paths[0].parent, code)
    return np.moveaxis(np.load(paths[0].parent / "subtracted.npy"), 1, 0)


def select(paths, **options):
    """The files that xpselect makes, after xpphase if the cut is in phase."""
    code = f"files = {list(map(str, paths))}\n"
    if "phasemin" in options:
        timing = f"met0={epoch(paths)}, nu0={FREQUENCY}"
        code += f"files = pipeline.xpphase(*files, {timing}, overwrite=True)\n"
    _run(paths[0].parent, f"{code}pipeline.xpselect(*files, overwrite=True, **{options})")
    return sorted(paths[0].parent.glob(f"*_{options['suffix']}.fits"))
