"""A QPO's cycle shows what was measured, and agrees with the verdict."""

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.cli.shared import printing
from stingray_polarimetry.lags.result import strongest_sigma

from .. import forward
from ..qpo_model import ANALYSIS, BIPHASE, Scene

pytestmark = pytest.mark.filterwarnings("ignore:no harmonic was found")


class Observed:
    """One fit of the flux, whose events can be given any polarisation."""

    def __init__(self, rms):
        self.scene = Scene(1, span=1024, rms=rms)
        self.events = self.scene.observe(rate=200)
        self.flux = sp.FluxComponents(self.events, *ANALYSIS, n_noise=1)

    def signal(self, name):
        """Complex, with a real part of unit rms, at each event."""
        return self.scene.at(self.scene.signals[name], self.events.time - 2e8)

    def result(self, pd, pa, seed=1):
        stokes = pd * np.exp(2j * pa) + np.zeros(len(self.events))
        angles = forward.draw_angles(stokes, np.random.default_rng(seed))
        return sp.ComponentPolarization(forward.with_angles(self.events, angles), self.flux)


@pytest.fixture(scope="module")
def pure():
    return Observed({"qpo": 0.15, "noise": 0.1})


@pytest.fixture(scope="module")
def with_harmonic():
    return Observed({"qpo": 0.15, "harmonic": 0.1, "noise": 0.1})


def test_a_steady_pd_is_drawn_steady_under_a_swing_of_pa(pure):
    found = pure.result(0.7, 0.4 + 0.17 * pure.signal("qpo").real)
    wave = found.waveform()
    assert found.caveats == wave.caveats == ()
    assert 0.7 - found.mean_pd > 10 * found.mean_err  # the swing lowers the mean
    assert np.all(np.abs(wave.pd - 0.7) < 3 * wave.pd_err) and wave.pd_err.max() < 0.007
    true_pa = 0.4 + 0.17 * np.sqrt(2) * np.cos(2 * np.pi * wave.phase)
    assert np.all(np.abs(wave.pa - true_pa) < 3 * wave.pa_err)
    assert np.abs(np.fft.rfft([wave.flux, wave.pd, wave.pa])[:, 2:]).max() < 1e-12
    mean = np.mean(wave.flux * wave.pd * np.exp(2j * wave.pa))
    assert mean == pytest.approx(found.mean_q + 1j * found.mean_u, abs=found.mean_err / 4)
    assert "the fundamental alone" in repr(wave)
    assert "The fundamental alone" in wave.plot()[0].get_title("right")


def test_a_true_harmonic_of_pd_is_drawn_where_the_flux_has_one(with_harmonic):
    pd = 0.6 + 0.07 * with_harmonic.signal("harmonic").imag
    # The flux times so wide a swing has a harmonic, which the cycle must not take for one of PA.
    with pytest.warns(sp.PolarimetryWarning, match="could be the harmonic"):
        found = with_harmonic.result(pd, 0.15 * with_harmonic.signal("qpo").imag)
    wave = found.waveform()
    angle = 2 * np.pi * wave.phase
    true_pd = 0.6 + 0.07 * np.sqrt(2) * np.sin(2 * angle - BIPHASE)
    assert np.all(np.abs(wave.pd - true_pd) < 3 * wave.pd_err) and wave.pd_err.max() < 0.01
    assert np.all(np.abs(wave.pa - 0.15 * np.sqrt(2) * np.sin(angle)) < 3 * wave.pa_err)
    assert "alone" not in repr(wave) and "leak" not in [one.code for one in found.caveats]


def test_noise_neither_lifts_a_low_pd_nor_takes_it_below_zero(with_harmonic):
    found = with_harmonic.result(0.013, 0)
    wave = found.waveform()
    assert np.mean(wave.flux * wave.pd) == pytest.approx(found.mean_pd, abs=found.mean_err / 10)
    assert (wave.pd - 2 * wave.pd_err).min() < 0 <= wave.pd.min()
    bands = wave.plot()[1].collections
    assert min(band.get_paths()[0].vertices[:, 1].min() for band in bands) == 0


def test_the_cycle_and_the_verdict_are_one_judgement(with_harmonic, capsys):
    found = with_harmonic.result(0.3, 0.02 * with_harmonic.signal("qpo").real)
    assert found.sigma[0] > found.waveform().sigma == strongest_sigma(found) > 3

    found = with_harmonic.result(0.3 + 0.04 * with_harmonic.signal("noise").real, 0)
    printing.verdict(found)
    assert "varies with the flux" in (said := capsys.readouterr().out) and "in noise1" in said
    wave = found.waveform()
    assert "the signal is in noise1" in repr(wave) and "no variation" not in repr(wave)
    assert "signal is in noise1" in wave.plot()[0].get_title("right")
