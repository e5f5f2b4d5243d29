"""Fits of amplitudes against closed forms, in real results that are given exact values."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp
from stingray_polarimetry.lags.result import amplitudes_of

from .. import forward
from ..qpo_model import ANALYSIS, Scene

pytestmark = pytest.mark.filterwarnings(
    "ignore:the data do not constrain", "ignore:the interval of"
)
PD = 0.2
SIGMA = 1e-4
SLAB = sp.Emitter(lambda cosine: (cosine, 0.3 * (1 - cosine**2), 0))


def with_values(result, mean, q, u, error=SIGMA, power_err=0.0):
    """The result with these amplitudes, one error for all, and an error that its bands share."""
    old = amplitudes_of(result)
    q, u = (np.broadcast_to(one, old.shape[::-1]).T + 0j for one in (q, u))
    value = np.stack([q.real, q.imag, u.real, u.imag], axis=-1)
    budget = replace(
        old.stokes.budget,
        photons=np.broadcast_to(error**2 * np.eye(4), (*old.shape, 4, 4)),
        flux_shifts=np.stack([-value * power_err / 2, 0 * value], axis=2),
        correlation=None,
    )
    mean = np.full(old.shape[1], mean, dtype=complex)
    new = copy.copy(result)
    new._amplitudes = replace(
        old,
        stokes=replace(old.stokes, value=value, covariance=budget.within_bands(), budget=budget),
        mean=replace(old.mean, q=mean.real, u=mean.imag, error=np.full(mean.size, error)),
        limit_inflation=np.ones(old.shape),
    )
    return new


@pytest.fixture(scope="module")
def events():
    return Scene(1).observe()


@pytest.fixture(scope="module")
def qpo(events):
    return sp.ComponentPolarization(events, sp.FluxComponents(events, *ANALYSIS, harmonic=False))


@pytest.fixture(scope="module")
def lags(events):
    return sp.PolarimetricLagSpectrum(events, np.arange(0.125, 1.2, 0.125), *ANALYSIS)


def test_a_small_tilt_is_the_pa_that_is_a_quarter_cycle_from_the_flux(qpo):
    tilt, inclination = 0.02, 0.7
    pa_rms = tilt / np.sqrt(2) / np.sin(inclination)
    for sign in (1, -1):
        result = with_values(qpo, PD, 0, sign * 2j * PD * pa_rms)
        fit = sp.PolarizationFit(result, sp.Precession(), fixed={"inclination": inclination})
        assert fit.values["tilt"] == pytest.approx(tilt, rel=0.01) and fit.dof == 1
        assert fit.errors["tilt"] == pytest.approx(tilt * SIGMA / (2 * PD * pa_rms), rel=0.02)
        assert fit.verdict.startswith("precession is detected, with a tilt of 1.1 to 1.2 deg")


def test_with_a_free_inclination_the_verdict_gives_what_is_measured(qpo):
    fit = sp.PolarizationFit(with_values(qpo, PD, 0, 0.02j, 2e-3), sp.Precession())
    low, high = np.degrees(np.sqrt(2) * (0.02 + 2.576 * np.array([-2e-3, 2e-3])) / (2 * PD))
    assert f"tilt / sin(inclination) of {low:.1f} to {high:.1f} deg at 99%" in fit.verdict


@pytest.fixture(scope="module")
def null(qpo):
    return sp.PolarizationFit(with_values(qpo, PD, 0, 0, 2e-3), sp.Precession())


def test_with_no_signal_the_limit_and_the_excluded_region_are_the_closed_form(null):
    error = np.sqrt(2) * 2e-3 / (2 * PD)
    assert null.interval("tilt", 0.99) == pytest.approx((0, 2.576 * error), rel=0.01)
    assert "allowed up to a tilt of 1.0 deg at 99%" in repr(null) and null.dof == 1
    assert "all of the polarised flux precesses" in null.to_table().meta["summary"]["verdict"]
    lines = null.plot_contours("inclination", "tilt").collections[1]
    for path, n_sigma in zip(lines.get_paths(), (1.645, 2.576), strict=True):
        inclination, tilt = np.radians(path.vertices).T
        assert tilt == pytest.approx(n_sigma * error * np.sin(inclination), abs=0.02 * error)


@pytest.mark.parametrize("name", ["fit.ecsv", "fit.fits", "pickle"])
def test_a_fit_of_amplitudes_reopens_whole(null, name):
    back = pickle.loads(pickle.dumps(null))
    if name != "pickle":
        null.write(name)
        back = sp.PolarizationFit.read(name)
    assert repr(back) == repr(null) and back.plot().size == 5
    assert back.log_posterior({"tilt": 0.02}) == null.log_posterior({"tilt": 0.02}) < -1


def test_a_pd_that_is_out_of_phase_with_the_flux_refutes_every_emitter(qpo):
    with pytest.warns(sp.PolarimetryWarning, match="poor fit"):
        fit = sp.PolarizationFit(
            with_values(qpo, PD, 6j * SIGMA, 0), sp.Precession(), fixed={"inclination": 1}
        )
    assert fit.chi2 == pytest.approx(36, rel=0.02) and "is refuted" in fit.verdict


def test_a_fixed_inclination_stands_for_both_senses_unless_one_is_given(qpo):
    """To first order the slab's flux has the rms f θ tan i / √2, and PA turns with the sense."""
    inclination = 2.0
    rms = qpo.flux_rms[0]
    tilt = np.sqrt(2) * rms / abs(np.tan(inclination))
    pd = 0.3 * np.sin(inclination) ** 2
    pd_rms = -2 * 0.3 * np.cos(inclination) ** 2 * rms
    pa_rms = 1j * tilt / np.sqrt(2) / np.sin(inclination)
    result = with_values(qpo, pd, pd_rms, 2 * pd * pa_rms, 3e-3)
    free = sp.PolarizationFit(result, sp.Precession(SLAB))
    assert free.values["inclination"] == pytest.approx(inclination, abs=free.errors["inclination"])
    for held in (
        {"fixed": {"inclination": np.pi - 2}},
        {"priors": {"inclination": (np.pi - 2, 0.02)}},
    ):
        either = sp.PolarizationFit(result, sp.Precession(SLAB), **held)
        assert (
            either.values["tilt"] == pytest.approx(tilt, rel=0.04) and "over 90" in either.verdict
        )
    with pytest.warns(sp.PolarimetryWarning, match="poor fit"):
        wrong = sp.PolarizationFit(result, sp.Precession(SLAB, sense=1), fixed={"inclination": 2.0})
    assert "is refuted" in wrong.verdict


def proportional(freq, flux_rms, slope):
    return PD, 0, slope * flux_rms, 0


@pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")
def test_an_error_that_energy_bands_share_counts_once(events):
    bands = sp.PolarimetricLagSpectrum(events, [1, 1.6], *ANALYSIS, energy_edges=[2, 3, 5, 8])
    rms = amplitudes_of(bands).flux.reference_rms[0, 0]
    result = with_values(bands, PD, 0.5 * rms, 0, error=0.01 * rms, power_err=0.04)
    fit = sp.PolarizationFit(result, proportional, start={"slope": 0.1})
    assert (fit.values["slope"], fit.dof) == (pytest.approx(0.5), 17)
    assert fit.errors["slope"] == pytest.approx(np.hypot(0.5 * 0.02, 0.01 / np.sqrt(3)), rel=2e-3)
    held = sp.PolarizationFit(result, proportional, start={"slope": 0.1}, fixed={"slope": 0.5})
    assert (
        stats.kstest(
            fit.compare(held, rng=1, n_simulations=200).simulated, stats.chi2(1).cdf
        ).pvalue
        > 0.01
    )
    assert pickle.loads(pickle.dumps(fit)).log_likelihood([0.51]) == fit.log_likelihood([0.51])


def echo_of(lags, transfer, fraction=0.3, direct=0.1, delayed=0.6j):
    """The formula for one frequency, which these narrow bands nearly are."""
    h = transfer(2j * np.pi * lags.effective_freq)
    response = np.conj(fraction * (1 - fraction) * (h - 1) / (1 - fraction + fraction * h))
    amplitude = amplitudes_of(lags).flux.reference_rms[:, 0] * response
    change = delayed - direct
    return with_values(
        lags, direct + fraction * change, amplitude * change.real, amplitude * change.imag, 2e-4
    )


@pytest.mark.filterwarnings("ignore:neighbouring", "ignore:of the amplitudes")
def test_a_sharp_delay_is_found_and_read_from_a_file(lags):
    echo_of(lags, lambda s: np.exp(-0.3 * s)).write("lags.fits")
    fit = sp.PolarizationFit("lags.fits", sp.Echo())
    truth = {"delay": 0.3, "fraction": 0.3, "pd": 0.1, "delayed_pd": 0.6, "delayed_pa": np.pi / 4}
    assert {name: fit.values[name] for name in truth} == pytest.approx(truth, rel=0.03)
    assert fit.verdict == "an echo is detected" and fit.plot().size == 2
    with pytest.raises(sp.PolarimetryError, match="input"):
        fit.write("lags.fits")


def test_much_dead_time_gives_an_echo_a_warning(lags):
    result = echo_of(lags, lambda s: np.exp(-0.3 * s))
    result.provenance = lags.provenance | {"live_fraction": {"1": 0.8, "2": 0.8, "3": 0.8}}
    with pytest.warns(sp.PolarimetryWarning, match="with 20% dead time"):
        sp.PolarizationFit(result, sp.Echo(), fixed={"delay": 0.3, "fraction": 0.3})


def test_what_is_degenerate_is_named_and_has_no_error(lags):
    tail = echo_of(lags, lambda s: 1 / (1 + 0.4 * s))
    with pytest.warns(sp.PolarimetryWarning, match="free to trade: a tail"):
        fit = sp.PolarizationFit(tail, sp.Echo("tail"))
    assert [name for name in fit.free if fit.constrained[name]] == ["pd", "pa"]
    for held in ({"fixed": {"fraction": 0.3}}, {"priors": {"fraction": (0.3, 0.01)}}):
        fit = sp.PolarizationFit(tail, sp.Echo("tail"), **held)
        assert fit.values["delay"] == pytest.approx(0.4, rel=0.02) and all(fit.constrained.values())
    with pytest.warns(sp.PolarimetryWarning, match="do not resolve the delay"):
        short = sp.PolarizationFit(echo_of(lags, lambda s: np.exp(-0.02 * s)), sp.Echo())
    assert np.isnan(list(short.errors.values())).all()


def test_what_does_not_suit_a_model_is_refused(events, qpo, lags):
    steady = forward.observe(1, forward.pulsed(0.2, 0.125), gti=[(0, 400)])
    no_qpo = with_values(qpo, PD, [np.nan, 0], 0)
    for data, model, message in (
        (lags, sp.Precession(), "needs a ComponentPolarization"),
        (steady, sp.Precession(), "needs a ComponentPolarization"),
        (no_qpo, sp.Precession(SLAB), "has no QPO"),
        ([qpo, no_qpo], sp.Precession(), "set 2: this result has no QPO"),
        ([qpo, qpo], sp.Precession(), "set 2 is of the same observation as set 1"),
        ([lags, steady], "constant", "only one of set 1 and set 2"),
        (qpo, sp.Echo(), "needs a PolarimetricLagSpectrum"),
        (lags, "rotation", "amplitudes take Precession"),
        (sp.stack([lags]), sp.Echo(), "fit the list"),
    ):
        with pytest.raises(sp.PolarimetryError, match=message):
            sp.PolarizationFit(data, model)
    with pytest.raises(sp.InvalidArgumentError, match=r"must take \(freq, flux_rms, pd\)"):
        sp.PolarizationFit(lags, lambda x, pd: (pd, 0), start={"pd": 0.1})
    with pytest.raises(sp.InvalidArgumentError, match="sense must be"):
        sp.Precession(sense=0)
