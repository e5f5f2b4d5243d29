"""Tables, plots and the terminal show no more than was measured, and hide none of it."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry import significance

from .. import forward
from ..conftest import needs_flight_data
from .test_commands import run


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def quiet():
    return warnings.catch_warnings(action="ignore", category=sp.PolarimetryWarning)


def test_pure_noise_in_ten_bands_is_seldom_tabled():
    edges, shown = np.linspace(0.25, 2.75, 11), []

    def flux(t):
        return 1 + 0.09 * np.sum(
            np.cos(2 * np.pi * np.multiply.outer(t, edges[:-1]) + range(10)), -1
        )

    events, rng = forward.observe(1, flux, rate=100), np.random.default_rng(1)
    for _ in range(200):
        redrawn = forward.with_angles(events, forward.draw_angles(np.full(len(events), 0.3), rng))
        with quiet():
            lags = sp.PolarimetricLagSpectrum(redrawn, edges, 1 / 8, 8)
        tables = lags.to_table(), lags.to_table(after_trials=False)
        names = ["pd_rms", "pa_rms", "q_rms", "u_rms"]
        shown.append([any(np.isfinite(t[name]).any() for name in names) for t in tables])
    assert np.isfinite(lags.pd_rms).all() and np.isfinite(tables[0]["pd_rms_limit"]).all()
    after, alone = np.mean(shown, axis=0)
    assert after < 0.025 and alone > 0.12


def test_an_unpolarised_source_seldom_has_a_detected_bin():
    events, rng, found = forward.observe(1, rate=5), np.random.default_rng(1), []
    for _ in range(400):
        redrawn = forward.with_angles(events, rng.uniform(-np.pi / 2, np.pi / 2, len(events)))
        binned = sp.BinnedPolarization(redrawn)
        found.append([np.isfinite(binned.to_table()["pd"]).any(), binned.p_value.min() < 0.01])
    after, alone = np.mean(found, axis=0)
    assert after < 0.025 and alone > 0.06


@given(st.lists(st.floats(1e-9, 1), min_size=1, max_size=30))
def test_stepping_down_passes_all_that_trials_do_and_none_that_fails_alone(chances):
    chances = np.array(chances)
    passed = significance.step_down(np.log(np.r_[chances, np.nan]), 0.01)
    assert not passed[-1] and (chances[passed[:-1]] < 0.0101).all()
    assert passed[:-1][chances * chances.size < 0.01].all()


def shown_panels(axes):
    return [ax.get_ylabel() for ax in axes if ax.get_visible()]


def test_a_spectrum_of_limits_has_no_empty_panel_until_one_is_filled(toy, swinging):
    with quiet():
        limits, found = (
            sp.PolarimetricLagSpectrum(events, [0.9, 1.1], 1 / 16, 8) for events in (toy, swinging)
        )
    axes = limits.plot()
    assert shown_panels(axes) == ["Flux rms (%)", "PD rms (%)", "PA rms (deg)"]
    axes[0].figure.canvas.draw()
    assert axes[3].get_xlabel() == "Frequency (Hz)" and axes[3].get_xticklabels()
    assert sum(axes[n].get_position().height for n in (0, 1, 3)) > 0.8
    assert len(shown_panels(found.plot(axes))) == 5 and axes[3].get_xlabel() == ""


def test_a_steady_flux_says_why_there_is_nothing_to_draw():
    with quiet():
        axes = sp.PolarimetricLagSpectrum(
            forward.observe(1, np.ones_like), [1, 2], 1 / 16, 8
        ).plot()
    assert len(shown_panels(axes)) == 1 and "does not vary" in axes[0].texts[0].get_text()


def test_two_folds_on_one_set_of_axes_are_both_visible():
    folds = [
        sp.PulseProfile(forward.observe(1, stokes=forward.steady(pd, 0.2)), sp.Ephemeris(0, 1), 8)
        for pd in (0.1, 0.8)
    ]
    axes = folds[1].plot(folds[0].plot())
    low, high = axes[1].get_ylim()
    assert all(low <= 100 * fold.pd.min() and 100 * fold.pd.max() < high for fold in folds)
    assert len({container[0].get_color() for container in axes[1].containers}) == 2


@pytest.mark.parametrize("seed", range(4))
def test_mu_is_not_constrained_without_a_polarised_signal(seed):
    events = forward.observe(seed, mu=0.3, rate=50)
    spectrum = sp.PhiSpectrum(events, (0.9, 1.1), 1 / 16, 8)
    other = forward.observe(seed + 10, mu=0.3, rate=50)
    with pytest.warns(sp.PolarimetryWarning, match="mu is not constrained"):
        fitted = sp.PulseProfile(other, sp.Ephemeris(0, 1), 8).fit_mu(spectrum)
    assert np.isnan(fitted.mu) and "mu not constrained" in repr(fitted)
    fitted.write("mu.ecsv")
    assert repr(sp.PhiCurves.read("mu.ecsv")) == repr(fitted) and len(fitted.plot()) == 2


def suggested(capsys):
    return re.search(r"Found: .*; try (.*)", capsys.readouterr().out)[1].split()


@pytest.mark.parametrize(("variability", "freq"), [(sp.Pulsation, 0.83), (sp.QPO, 2.1)])
def test_without_a_band_the_peak_is_printed_with_one_that_works(variability, freq, capsys):
    source = sp.VariableSource(variability(freq, rms=0.2), pd=0.3, pa_rms=0.3)
    sp.simulate_observation(source, 3000, 100, rng=1).write("events.fits")
    assert run("phi", "events.fits") == 0
    words = suggested(capsys)
    assert float(words[1]) < freq < float(words[2]) < 1.4 * freq
    assert run("phi", ["events.fits", *words]) == 0
    assert "the polarisation varies with the flux" in capsys.readouterr().out


@needs_flight_data
def test_cen_x3s_faint_pulse_is_found_with_the_default_segments(capsys):
    assert run("phi", [str(forward.DATA / "01006501"), "--radius", "60"]) == 0
    words = suggested(capsys)
    assert 0.2 < float(words[1]) < 0.2085 < float(words[2]) < 0.22
    assert words[3:] == ["--segment-size", "256"]


@pytest.mark.parametrize("command", ["phi", "lags", "bins", "qpo", "fold", "sim", "events"])
def test_an_unknown_format_is_refused_before_any_work(command, capsys):
    assert run(command, "no_such_folder -o out.jpg") == 1
    assert "out.jpg must end in" in capsys.readouterr().err and not list(Path().iterdir())
