"""Sherpa's fit of Stokes spectra: ``python -m tests.validation.stokes_spectra PYTHON``.

PYTHON must have Sherpa and astropy; see `sherpa`. The sources are simulated by ixpeobssim, and
fitted through the responses that `write_spectra` finds for them.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import stingray_polarimetry as sp

from .. import obssim

_N_PHASE = 4
_MOST_ERRORS = 3.5
_FIT = """
import json, sys
import numpy as np
from sherpa.astro import ui

ui.set_stat("chi2")
flux = ui.create_model_component("powlaw1d", "flux")
q = ui.create_model_component("scale1d", "q")
u = ui.create_model_component("scale1d", "u")
for part in (q, u):
    part.integrate = False
    part.c0.set(0.1, min=-1, max=1)
found = []
for stem in sys.argv[1:]:
    for detector in (1, 2, 3):
        for stokes, model in {"I": flux, "Q": q * flux, "U": u * flux}.items():
            name = f"du{detector}_{stokes}"
            ui.load_pha(name, f"{stem}_{name}.pha", use_errors=True)
            assert (ui.get_data(name).quality == 0).sum() == 150
            ui.group_width(name, 10)
            ui.notice_id(name, 2.01, 7.99)
            if ui.get_data(name).background_ids:
                ui.subtract(name)
            ui.set_source(name, model)
    ui.fit()
    ui.covar()
    fit, errors = ui.get_fit_results(), ui.get_covar_results().parmaxes
    values = dict(zip(fit.parnames, zip(fit.parvals, errors)))
    found.append(values | {"chi2": (fit.statval, fit.dof)})
print(json.dumps(found))
"""


def _fit(python, paths):
    stems = [str(path.with_suffix("")) for path in paths if path.suffix == ".xcm"]
    said = subprocess.check_output([python, "-c", _FIT, *stems], text=True)
    return json.loads(said.splitlines()[-1])


def _judge(label, found, polarization, norm=None):
    """Print each fitted value beside the truth, and say whether all agree."""
    (q, q_err), (u, u_err) = found["q.c0"], found["u.c0"]
    pd = np.hypot(q, u)
    error = (q_err + u_err) / 2
    rows = {
        "index": (*found["flux.gamma"], 2.0),
        "PD": (pd, error, abs(polarization)),
        "PA (deg)": np.degrees([np.arctan2(u, q), error / pd, np.angle(polarization)]) / 2,
    }
    if norm is not None:
        rows["norm"] = (*found["flux.ampl"], norm)
    parts = [f"{k} {value:.3f} ± {err:.3f} ({true:.3f})" for k, (value, err, true) in rows.items()]
    chi2, dof = found["chi2"]
    print(f"{label}: {'; '.join(parts)}; chi2 {chi2:.0f} for {dof}")
    agree = all(abs(value - true) < _MOST_ERRORS * err for value, err, true in rows.values())
    return agree and abs(chi2 - dof) < _MOST_ERRORS * np.sqrt(2 * dof)


def pulsar(python, folder):
    """Each bin's norm tests its live time. About 1% of the photons fall outside the field."""
    files = obssim.simulate(folder, 20_000)
    events = sp.PolarimetricEventList.from_ixpe(files)
    fold = sp.PulseProfile(events, sp.Ephemeris(obssim.epoch(files), obssim.FREQUENCY), _N_PHASE)
    fits = _fit(python, sp.write_spectra(events, folder / "pulsar", bins=fold))
    good = []
    for index, found in enumerate(fits):
        flux, polarization = obssim.true_stokes((index + np.arange(0.005, 1, 0.01)) / _N_PHASE)
        mean = np.average(polarization, weights=flux)
        good.append(_judge(f"Phase bin {index}", found, mean, norm=5 * flux.mean()))
    return len(good) == _N_PHASE and all(good)


def over_background(python, folder):
    files = obssim.simulate(folder, 20_000, obssim.OVER_BACKGROUND)
    events = sp.PolarimetricEventList.from_ixpe(
        files, radius=60, center=(45, 45), background=(150, 300)
    )
    (found,) = _fit(python, sp.write_spectra(events, folder / "faint"))
    label = f"With {events.background_fraction:.0%} of background"
    return _judge(label, found, 0.6 * np.exp(2j * 0.6))


def main(python):
    good = True
    for check in (pulsar, over_background):
        with tempfile.TemporaryDirectory() as folder:
            good &= check(python, Path(folder))
    return int(not good)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
