"""Sherpa's fit of the exported files: ``python -m tests.validation.sherpa PYTHON``.

PYTHON must have Sherpa and astropy. Building Sherpa needs byacc, flex, m4 and FFTW.
"""

import subprocess
import sys
import tempfile
import warnings

import numpy as np

import stingray_polarimetry as sp

from .. import forward

_FIT = """
import sys
from sherpa.astro import ui
ui.load_pha(sys.argv[1], use_errors=True)
ui.ignore_bad()
ui.set_stat("chi2")
ui.set_source(ui.const1d.level)
level.c0.min, level.c0 = -1, 0.01
ui.fit()
ui.covar()
print(level.c0.val, ui.get_covar_results().parmaxes[0])
"""


def main(python):
    warnings.simplefilter("ignore", sp.PolarimetryWarning)
    noise = forward.noise(lambda f: f < 2, 400, 1 / 64, np.random.default_rng(1))
    stokes = forward.swinging(noise, 0.4, 0, pd_rms=0.1)
    events = forward.observe(
        1, lambda t: np.maximum(1 + 0.25 * noise()(t), 0), stokes, gti=[(0, 400)]
    )
    cases = {"frequency": ([0, 0.3, 1, 2.5, 3.5], None), "energy": ([0.1, 2], [2, 3, 5, 8])}
    good = True
    for name, (edges, energies) in cases.items():
        lags = sp.PolarimetricLagSpectrum(events, edges, 1 / 8, 8, energy_edges=energies)
        value, weight = lags.q_amplitude.real.ravel(), 1 / lags.covariance[..., 0, 0].ravel()
        truth = np.nansum(value * weight) / np.nansum(weight), np.nansum(weight) ** -0.5
        with tempfile.TemporaryDirectory() as folder:
            lags.to_xspec(f"{folder}/a")
            said = subprocess.check_output([python, "-c", _FIT, f"{folder}/a_q_re.pha"], text=True)
        found = list(map(float, said.split()[-2:]))
        print(f"Against {name}: Sherpa {found}, the weighted mean {list(map(float, truth))}")
        good &= np.allclose(found, truth, rtol=1e-3)
    return int(not good)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
