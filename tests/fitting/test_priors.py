"""Priors and posteriors, against closed forms and sums over a grid."""

import doctest
import pickle
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp

from .. import unbinned
from .test_accuracy import PHASE, SIGMA, TIME, stokes_of, table_of

ERROR = SIGMA / np.sqrt(40)  # of the mean q


def steady(pd, pa):
    return table_of(stokes_of(pd, pa + 0 * TIME), time=TIME)


@pytest.fixture(scope="module")
def pulsar():
    return table_of(
        stokes_of(0.1, unbinned.rotating_vector(PHASE, 1.0, 0.3, 0.4, 0.2)), phase=PHASE
    )


class OwnNormal(stats.rv_continuous):
    def _pdf(self, x):
        return stats.norm.pdf(x)

    def _cdf(self, x):
        return stats.norm.cdf(x)


@pytest.mark.parametrize(
    "prior",
    [
        (0.202, ERROR),
        (20.2 * u.percent, 100 * ERROR * u.percent),
        stats.norm(0.202, ERROR),
        OwnNormal()(0.202, ERROR),
    ],
)
def test_a_prior_as_sharp_as_the_data_pulls_half_way(prior):
    fit = sp.PolarizationFit(steady(0.2, 0.3), "constant", priors={"pd": prior})
    assert fit.values["pd"] == pytest.approx(0.201, abs=0.01 * ERROR)
    assert fit.errors["pd"] == pytest.approx(ERROR / np.sqrt(2), rel=2e-3)
    assert fit.chi2 == pytest.approx((0.001 / ERROR) ** 2, rel=0.02)
    fit.write("prior.fits")
    for back in (sp.PolarizationFit.read("prior.fits"), fit):
        rows = np.array([[0.2, 0.3], [0.203, 0.3]])
        of_prior = back.log_posterior(rows) - back.log_likelihood(rows)
        assert of_prior == pytest.approx(stats.norm.logpdf(rows[:, 0], 0.202, ERROR), abs=1e-3)
        assert back.log_likelihood(rows[0]) == pytest.approx(0, abs=1e-6)


def test_a_prior_on_an_angle_acts_across_the_wrap():
    sigma = ERROR / 0.4
    prior = (-np.pi / 2 + sigma, sigma)
    fit = sp.PolarizationFit(steady(0.2, np.pi / 2 - 2 * sigma), "constant", priors={"pa": prior})
    assert fit.values["pa"] == pytest.approx(np.pi / 2 - sigma / 2, abs=0.01 * sigma)


@pytest.mark.filterwarnings("ignore:neighbouring rows")  # these have no noise
def test_a_flat_prior_only_cuts_the_range(pulsar):
    plain = sp.PolarizationFit(pulsar, "rvm")
    wide = sp.PolarizationFit(pulsar, "rvm", priors={"spin_pa": stats.uniform(3.2, 1)})
    assert wide.values["spin_pa"] == pytest.approx(0.4 + np.pi, abs=1e-4)
    assert wide.errors == pytest.approx(plain.errors, rel=0.01)
    with pytest.warns(sp.PolarimetryWarning, match="reaches a bound"):
        cut = sp.PolarizationFit(pulsar, "rvm", priors={"inclination": stats.uniform(1.05, 1)})
    assert cut.intervals["inclination"][0] == pytest.approx(1.05)
    assert (
        cut.log_posterior({"inclination": 1.0})
        == -np.inf
        < cut.log_likelihood({"inclination": 1.0})
    )


@pytest.mark.filterwarnings("ignore:neighbouring rows")
def test_a_prior_chooses_among_aliases_and_says_when_the_data_object():
    rate = 9 / np.ptp(TIME)
    since = TIME - TIME.mean()
    two = table_of(stokes_of(0.004, rate * since) + stokes_of(0.003, -rate * since), time=TIME)
    prior = stats.uniform(-2 * rate, 2 * rate)
    fit = sp.PolarizationFit(two, "rotation", priors={"rate": prior})
    assert fit.values["rate"] == pytest.approx(-rate, rel=0.03)
    with pytest.warns(sp.PolarimetryWarning, match="the data and the prior disagree"):
        sp.PolarizationFit(steady(0.2, 0), "constant", priors={"pd": (0.2 + 8 * ERROR, ERROR)})


def test_the_default_prior_is_isotropic_and_changes_nothing_else(pulsar):
    fit = sp.PolarizationFit(pulsar, "rvm")
    rows = np.array([[i, 0.3, 0.4, 0.2] for i in (0.5, 1.0, 2.0)])
    of_prior = pickle.loads(pickle.dumps(fit.log_posterior))(rows) - fit.log_likelihood(rows)
    assert of_prior == pytest.approx(np.log(np.sin(rows[:, 0])))
    assert fit.values["inclination"] == pytest.approx(1.0, abs=1e-5)
    for far in ({"spin_pa": 0.4 + np.pi}, {"phase0": 1.2}, {"obliquity": -0.1}, {"phase0": np.nan}):
        assert fit.log_posterior(far) == -np.inf


def by_function(x, pd, pa):
    return pd, pa


@pytest.mark.filterwarnings("ignore:the data do not constrain pa")
@pytest.mark.parametrize("pa", [0.3, 1.55])
@pytest.mark.parametrize("model", ["constant", by_function])
def test_a_weak_posterior_holds_just_one_whole_peak(pa, model):
    start = None if model == "constant" else {"pd": (0, 1), "pa": pa}
    fit = sp.PolarizationFit(steady(3.3 * ERROR, pa), model, start=start)
    pd, angle = np.meshgrid(np.linspace(0, 8 * ERROR, 30), pa + np.linspace(-7, 7, 281))
    density = np.exp(fit.log_posterior(np.column_stack([pd.ravel(), angle.ravel()])))
    offset = angle.ravel() - pa
    expected = np.exp(-(np.abs(stokes_of(pd.ravel(), offset) / ERROR - 3.3) ** 2) / 2)
    assert density.sum() == pytest.approx(expected[np.abs(offset) < np.pi / 2].sum(), rel=0.005)
    assert np.average(offset, weights=density) == pytest.approx(0, abs=0.005)


def test_a_parameter_that_nothing_bounds_is_cut_off_with_a_warning():
    with pytest.warns(sp.PolarimetryWarning, match="do not constrain unused"):
        fit = sp.PolarizationFit(
            steady(0.2, 0), lambda x, pd, unused: (pd, 0), start={"pd": 0.1, "unused": 1}
        )
    with pytest.warns(sp.PolarimetryWarning, match="nothing bounds unused"):
        bounds = fit.posterior_bounds()
    assert np.isfinite(list(bounds.values())).all()
    assert bounds["pd"] == pytest.approx((0.2 - 10 * ERROR, 0.2 + 10 * ERROR), rel=1e-3)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"inclination": (70, 5)}, "angles are radians"),
        ({"inclination": stats.uniform(0, 90)}, "angles are radians"),
        ({"inclination": (70 * u.deg, 5)}, "a unit on only one"),
        ({"inclination": (1, 0)}, "must be positive"),
        ({"inclination": 1.0}, "must be .mean, sigma."),
        ({"inclination": stats.poisson(3)}, "must be .mean, sigma."),
        ({"inclination": stats.beta}, "with its parameters given"),
        ({"obliquity": (0.3, 0.1)}, "obliquity is fixed"),
        ({"tilt": (0.3, 0.1)}, "keys among inclination"),
    ],
)
def test_a_bad_prior_is_named(pulsar, priors, message):
    with pytest.raises(sp.InvalidArgumentError, match=message):
        sp.PolarizationFit(pulsar, "rvm", fixed={"obliquity": 0.3}, priors=priors)


def radius_of(contour_set, level):
    """In errors of PD and PA, about the truth."""
    pd, pa = contour_set.get_paths()[level].vertices.T
    return np.hypot((pd / 100 - 0.2) / ERROR, (np.radians(pa) - 1.57) / (ERROR / 0.4))


def test_a_corners_contours_are_the_same_circles_from_profiles_and_from_a_chain():
    fit = sp.PolarizationFit(steady(0.2, 1.57), "constant")
    chain = np.random.default_rng(1).normal([0.2, 1.57], [ERROR, ERROR / 0.4], (5000, 8, 2))
    chain[..., 1] = (chain[..., 1] + np.pi / 2) % np.pi - np.pi / 2
    for axes in (fit.plot_corner(), fit.plot_corner(chain)):
        assert (axes[1, 0].get_xlabel(), axes[1, 0].get_ylabel()) == ("pd (%)", "pa (deg)")
        lines = axes[1, 0].collections[1]
        radii = [radius_of(lines, level).mean() for level in (0, 1)]
        assert radii == pytest.approx(np.sqrt([2.30, 6.18]), rel=0.03)
    with pytest.raises(sp.InvalidArgumentError, match="must hold pd, pa"):
        fit.plot_corner(np.ones((100, 3)))


@pytest.fixture(scope="module")
def sample():
    """The manual's recipe for emcee."""
    page = (Path(__file__).parents[2] / "docs/fits.md").read_text(encoding="utf-8")
    examples = doctest.DocTestParser().get_examples(page)
    names = {"np": np, "emcee": pytest.importorskip("emcee")}
    exec(next(one.source for one in examples if one.source.startswith("def sample")), names)
    return names["sample"]


@pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")
@pytest.mark.parametrize("sigma", [3.0, 0.3])
def test_the_manuals_sampler_gives_the_posterior_of_a_weak_signal(sample, sigma):
    pd, pa = sample(sp.PolarizationFit(steady(sigma * ERROR, 1.5), "constant"), 1200).T
    length, angle = np.meshgrid(np.arange(0.05, 9, 0.1), np.arange(-1.56, 1.57, 0.01))
    density = np.exp(-(np.abs(stokes_of(length, angle) - sigma) ** 2) / 2)
    assert np.ptp(pa) <= np.pi
    assert pd.mean() / ERROR == pytest.approx(np.average(length, weights=density), abs=0.1)
    assert np.mean(np.cos(2 * (pa - 1.5))) == pytest.approx(
        np.average(np.cos(2 * angle), weights=density), abs=0.06
    )
