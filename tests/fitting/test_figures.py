"""A fit's figure, and one branch of PA for all that shares a panel."""

import numpy as np
import pytest

import stingray_polarimetry as sp

from .. import forward, unbinned
from .test_accuracy import stokes_of

SPIN = sp.Ephemeris(0, 1.0)


def pulsar(seed, spin_pa, inclination=1.2):
    def polarization(time, energy):
        return stokes_of(0.5, unbinned.rotating_vector(time, inclination, 0.4, spin_pa, 0.3))

    return forward.observe(seed, forward.pulsed(0.2), polarization)


def points(ax, index=0):
    return ax.containers[index].lines[0].get_xydata().astype(float).T


@pytest.mark.parametrize(("spin_pa", "inclination"), [(1.55, 1.2), (-1.56, 1.2), (0.4, 0.25)])
def test_a_model_laid_over_its_fold_passes_through_the_points(spin_pa, inclination):
    fold = sp.PulseProfile(pulsar(1, spin_pa, inclination), SPIN, 32)
    axes = fold.plot()
    sp.PolarizationFit(fold, "rvm").plot(axes)
    assert [ax.get_ylabel() for ax in axes] == ["Rate (counts/s)", "PD (%)", "PA (deg)"]
    phase, pa = points(axes[2])
    model = np.interp(phase, *axes[2].lines[-1].get_data())
    assert phase.max() > 1.9 and np.mean(np.abs(model - pa) < 6) > 0.93


def test_folds_and_bins_on_either_side_of_the_wrap_share_a_branch():
    lists = [pulsar(seed, spin_pa) for seed, spin_pa in enumerate([1.53, -1.53])]
    for result_of in (
        lambda e: sp.PulseProfile(e, SPIN),
        lambda e: sp.BinnedPolarization(e, "energy", 3),
    ):
        axes = result_of(lists[1]).plot(result_of(lists[0]).plot())
        first = points(axes[2])[1]
        second = points(axes[2], len(axes[2].containers) // 2)[1]
        assert second.mean() - first.mean() == pytest.approx(np.degrees(np.pi - 3.06), abs=2)


def test_a_trend_is_laid_over_its_bins_and_not_over_others():
    events = forward.observe(1, stokes=lambda t, energy: stokes_of(0.5, 1.0 + 0.3 * energy))
    binned = sp.BinnedPolarization(events, "energy", 8)
    fit = sp.PolarizationFit(binned, "linear")
    ax = fit.plot(binned.plot())[2]
    energy, pa = points(ax)
    assert np.interp(energy, *ax.lines[-1].get_data()) == pytest.approx(pa, abs=3)
    with pytest.raises(sp.InvalidArgumentError, match="these axes show time"):
        fit.plot(sp.BinnedPolarization(events).plot())


def test_a_pulsars_figure_has_its_flux_above_the_three_panels():
    fold = sp.PulseProfile(pulsar(1, 0.3), SPIN)
    axes = sp.PolarizationFit(fold, "rvm").plot()
    assert [ax.get_ylabel() for ax in axes] == ["PD (%)", "PA (deg)", "Residual (σ)"]
    flux = axes[0].figure.axes[0].lines[0].get_ydata()[:16]
    assert flux == pytest.approx(fold.rate / fold.rate.mean())
