"""Faint sets, distant epochs, priors in the wrong unit and saved bins, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp

from .. import unbinned
from .test_accuracy import PHASE, stokes_of, table_of
from .test_fit import quietly

TIME = 2e8 + 5800.0 * np.arange(20)
YEAR = 3.156e7
RATE = 1e-5


def rows(pd, pa, error=0.02, time=TIME):
    return table_of(stokes_of(pd, pa + 0 * time), error, error, time=time)


def messages(fit):
    return {one.code: one.message for one in fit.caveats}


def test_a_pd_that_noise_has_raised_gets_a_warning():
    rng = np.random.default_rng(1)
    noise = 0.06 * (rng.normal(size=(6, 20)) + 1j * rng.normal(size=(6, 20)))
    sets = [table_of(one + 0.02, 0.06, 0.06, time=TIME) for one in noise]
    assert "biased_pd" in messages(quietly(sets, "constant", shared=["pd"]))
    assert "biased_pd" not in messages(quietly(sets, "constant"))
    bright = [sets[0], rows(0.1, 0.3)]
    assert "biased_pd" not in messages(quietly(bright, "constant", shared=["pd"]))


def test_a_warning_about_one_set_names_it():
    angle = unbinned.rotating_vector(PHASE, 1.1, 0.4, 0.3, 0.2)
    sets = [table_of(stokes_of(0.15, angle), one, one, phase=PHASE) for one in (0.01, 0.2)]
    fixed = {"inclination": 1.1, "obliquity": 0.4, "phase0": 0.2}
    assert messages(quietly(sets, "rvm", fixed=fixed))["weak_bins"].startswith("set 2: ")


@pytest.mark.parametrize("shared", [["pa_slope"], []])
def test_trends_share_a_slope_of_pa_or_nothing(shared):
    sets = [rows(0.1, pa + RATE * (TIME - TIME.mean())) for pa in (0.3, 1.0)]
    fit = sp.PolarizationFit(sets, "linear", shared=shared)
    name = "pa_slope" if shared else "pa_slope_2"
    error = 0.1 / np.sqrt(TIME.var() * (40 if shared else 20))
    assert fit.values[name] == pytest.approx(RATE, rel=1e-3)
    assert fit.errors[name] == pytest.approx(error, rel=0.03)


def test_distant_epochs_of_unequal_length_share_a_rate():
    times = [TIME, YEAR + 1.7 * TIME[:12]]
    sets = [rows(0.1, 0.3 + RATE * (one - one.mean()), time=one) for one in times]
    fit = quietly(sets, "rotation", shared=["rate"])
    error = 0.1 / np.sqrt(sum(one.var() * one.size for one in times))
    assert fit.values["rate"] == pytest.approx(RATE, rel=1e-3)
    assert fit.errors["rate"] == pytest.approx(error, rel=0.03)


def test_priors_in_per_cent_degrees_or_days_are_noticed():
    with pytest.raises(sp.InvalidArgumentError, match="PD is a fraction"):
        sp.PolarizationFit(rows(0.1, 0.3), "constant", priors={"pd": (10, 5)})
    with pytest.raises(sp.InvalidArgumentError, match="an MJD needs"):
        sp.PolarizationFit(rows(0.1, 0.3), "step", priors={"time": (60069.3, 0.01)})
    assert "doubtful_prior" in messages(quietly(rows(0.1, 0.3), "constant", priors={"pa": (5, 2)}))


def test_a_log_uniform_prior_only_bounds_the_best_fit_and_still_weighs_the_posterior():
    prior = stats.loguniform(1e-4, 1)
    fit = sp.PolarizationFit(rows(0.02, 0.3), "constant", priors={"pd": prior})
    assert fit.values["pd"] == pytest.approx(0.02, rel=1e-4)
    assert fit.errors["pd"] == pytest.approx(0.02 / np.sqrt(20), rel=0.01)
    rise = fit.log_posterior({"pd": 0.01}) - fit.log_posterior({"pd": 0.03})
    assert rise == pytest.approx(np.log(3), abs=0.01)


def test_a_trend_is_taken_at_the_times_of_the_rows_and_not_between_their_edges():
    time = TIME + 2000 * np.cos(np.arange(20))
    table = rows(0.2 + 2e-6 * (time - time.mean()), 0.3, time=time)
    table["time_low"] = TIME - 2900
    table["time_high"] = TIME + 2900
    fit = sp.PolarizationFit(table, "linear")
    assert fit.chi2 < 1e-4 and fit.values["pd_slope"] == pytest.approx(2e-6, rel=1e-4)


def test_bare_energies_in_ev_get_a_warning():
    table = table_of(stokes_of(0.1, np.zeros(4)), energy=np.array([2500.0, 3500, 5000, 7000]))
    assert "looks like eV" in messages(quietly(table, "linear"))["doubtful_column"]


@pytest.mark.parametrize("by", ["rate", lambda time, energy: energy**2])
def test_saved_bins_of_any_variable_fit_as_a_table(by, tmp_path):
    source = sp.VariableSource(sp.BroadbandNoise(0.01), pd=0.5)
    bins = sp.BinnedPolarization(sp.simulate_observation(source, 2000, 20, rng=1), by, 4)
    bins.write(tmp_path / "bins.ecsv")
    direct = quietly(bins, "linear")
    saved = quietly(tmp_path / "bins.ecsv", "linear")
    assert saved.settings["by"] == direct.settings["by"]
    for name, error in direct.errors.items():
        assert saved.values[name] == pytest.approx(direct.values[name], abs=0.05 * error)


def test_saved_bins_that_were_cut_short_are_refused_as_a_table_too(tmp_path):
    events = sp.simulate_observation(sp.VariableSource(sp.Pulsation(1.0)), 1000, 10, rng=1)
    path = tmp_path / "bins.ecsv"
    sp.BinnedPolarization(events, "time", 6).write(path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-2]))
    with pytest.raises(sp.InvalidFileError, match="4 of its 6 rows"):
        sp.PolarizationFit(path, "constant")
