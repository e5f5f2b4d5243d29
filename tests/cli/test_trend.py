"""HENpolbins on a source whose PD and PA change with energy."""

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.cli import bins


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """PD rises by 5% and PA by 0.1 rad in each keV. Angles are drawn by rejection."""
    rng = np.random.default_rng(1)
    energy = rng.uniform(2, 8, 120_000)
    phi = rng.uniform(-np.pi / 2, np.pi / 2, energy.size)
    modulation = 0.5 * (0.3 + 0.05 * (energy - 5)) * np.cos(2 * (phi - 0.1 * energy))
    kept = rng.uniform(0, 1.5, energy.size) < 1 + modulation
    time = np.sort(rng.uniform(0, 20_000, kept.sum()))
    events = sp.PolarimetricEventList(
        time, phi=phi[kept], energy=energy[kept], mu=0.5, gti=[[0, 20_000]]
    )
    path = tmp_path_factory.mktemp("trend") / "events.fits"
    events.write(path)
    return path


def fit_of(path, options):
    output = path.with_name("bins.ecsv")
    assert bins.main([str(path), *options.split(), "-o", str(output)]) == 0
    assert path.with_name("bins_fit.png").exists()
    return sp.PolarizationFit.read(path.with_name("bins_fit.ecsv"))


def test_it_fits_the_bins_and_tests_them_against_a_constant(path, capsys):
    fit = fit_of(path, "--by energy --bins 6 --model linear")
    assert fit.dof == 2 * 6 - 4
    for name, truth in {"pd_slope": 0.05, "pa_slope": 0.1}.items():
        assert abs(fit.values[name] - truth) < 3 * fit.errors[name] < truth / 2
    assert "linear against constant" in capsys.readouterr().out
    steady = fit_of(path, "--by energy --bins 6 --model constant")
    assert steady.dof == 2 * 6 - 2 and steady.p_value < 1e-6


@pytest.mark.parametrize(("by", "per", "step"), [("energy", "keV", 1), ("time", "day", 86400)])
def test_slopes_are_fixed_in_the_units_that_are_printed(path, capsys, by, per, step):
    fit = fit_of(path, f"--by {by} --bins 4 --model linear --fix pd_slope=5 pa_slope=6")
    assert fit.values["pd_slope"] == pytest.approx(0.05 / step)
    assert fit.values["pa_slope"] == pytest.approx(np.radians(6) / step)
    assert f"pd_slope 5%/{per} (fixed), pa_slope 6 deg/{per} (fixed)" in capsys.readouterr().out


def test_a_second_fix_adds_to_the_first(path):
    fit = fit_of(path, "--by energy --bins 4 --model linear --fix pd_slope=0 --fix pa_slope=0")
    assert (fit.values["pd_slope"], fit.values["pa_slope"]) == (0, 0)


def test_an_unknown_parameter_is_refused_before_any_file_is_read(capsys):
    assert bins.main(["absent.fits", "--model", "linear", "--fix", "slope=1"]) == 1
    assert "--fix takes one of pd, pa, pd_slope, pa_slope" in capsys.readouterr().err
