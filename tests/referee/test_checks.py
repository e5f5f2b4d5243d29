import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import stingray_polarimetry as sp
from stingray_polarimetry.look.cautions import cautions
from stingray_polarimetry.look.checks import checks as section_of
from stingray_polarimetry.referee.amplitudes import excess_of
from stingray_polarimetry.referee.flares import orbital_period

from .. import forward, sky
from ..conftest import needs_flight_data
from . import field


def rows(events, *result):
    return {row["check"]: row for row in sp.PolarizationChecks(events, *result).to_table()}


def failed(table):
    return [name for name, row in table.items() if row["outcome"] == "failed"]


def test_a_source_that_turns_and_is_eclipsed_over_a_background_passes():
    events = field.observe(
        1,
        100_000,
        500,
        stokes=lambda t, energy: 0.6 * np.exp(1j * t / 8000),
        flux=lambda t: np.where(abs(t - 30_000) < 6000, 0.01, 1),
    )
    found = sp.PolarizationChecks(events)
    assert found.passed and found.outcome == ("passed",) * 6 + ("not made",) * 2
    assert repr(found) == "<PolarizationChecks: 6 passed; not made: amplitudes, shuffles>"
    assert np.isnan(found.p_value[6:]).all() and len(found.summary().splitlines()) == 8
    assert r"Amplitudes & \ldots & \ldots & \ldots & not made" in found.to_latex()


def test_the_detectors_p_value_and_size_are_the_closed_forms():
    events = forward.observe(3, stokes=forward.steady(0, 0), rate=300)
    modulation = 0.05 * (events.detector_id == 2) + 0j
    events = forward.with_angles(events, forward.draw_angles(modulation, np.random.default_rng(1)))
    each = [(events.q + 1j * events.u)[events.detector_id == n] for n in (1, 2, 3)]
    mean = np.concatenate(each).mean()
    chi2 = sum(one.size * abs(one.mean() - mean) ** 2 / 2 for one in each)
    table = rows(events)
    assert failed(table) == ["detectors"] and "detector 2" in table["detectors"]["finding"]
    assert np.log(table["detectors"]["p_value"]) == pytest.approx(stats.chi2.logsf(chi2, 4), 0.01)
    assert table["detectors"]["size"] == pytest.approx(abs(np.r_[each[0], each[2]].mean() - mean))
    assert "no X and Y" in table["centroid"]["finding"]
    assert "no background" in table["flares"]["finding"]


def test_a_sure_but_tiny_difference_passes_with_its_size():
    """Angles that take turns have no noise. Detector 2's PD is 4% higher than the others'."""
    phi = np.tile(np.repeat([0, np.pi / 2], [3, 1]), 150_000)
    detector = np.arange(phi.size) // 4 % 3 + 1
    mu = np.where(detector == 2, 1 / 1.04, 1)
    events = sp.PolarimetricEventList(np.arange(phi.size), phi=phi, mu=mu, detector_id=detector)
    found = sp.PolarizationChecks(events)
    assert found.passed and found.sigma[0] > 5
    assert "significant but small" in found.summary() and "mean by 1.3%" in found.summary()


def test_leakage_fails_only_where_it_does_not_cancel():
    bright = {"n_source": 200_000, "stokes": 0, "mu": 0.3, "radius": 30}
    centred = rows(field.observe(1, **bright))
    assert not failed(centred) and centred["leakage"]["size"] < 0.001
    off = rows(field.observe(1, **bright, off_center=18 * np.exp(0.5j)))
    assert "leakage" in failed(off) and 0.008 < off["leakage"]["size"] < 0.03


def test_a_source_at_the_edge_is_not_passed():
    with pytest.warns(sp.PolarimetryWarning, match="from the region's edge"):
        assert rows(field.observe(1, radius=30, off_center=45))["leakage"]["outcome"] == "not made"


@pytest.mark.parametrize("subtract", [True, False])
def test_a_background_fails_the_halves_unless_it_is_subtracted(subtract):
    events = field.observe(2, 12_000, 6000, stokes=0.5, mu=0.9, subtract=subtract)
    assert failed(rows(events)) == ([] if subtract else ["inner and outer"])


def test_the_simulators_wings_are_not_taken_for_area_of_the_region():
    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.5)
    events = sp.simulate_observation(source, 5000, 10, background=10, rng=1)
    assert rows(events)["inner and outer"]["outcome"] == "passed"


def test_flares_are_found_by_phase_and_by_time():
    assert "orbital phase" in failed(rows(field.observe(1, 10_000, 3000, flare=field.sunlit)))
    table = rows(field.observe(1, 10_000, 4000, flare=field.one_flare, mu=0.6))
    assert "flares" in failed(table)
    start, stop = (float(word) for word in table["flares"]["finding"].split()[4:7:2])
    assert start < 5 * field.ORBIT + 1500 < stop < start + 1500


def test_the_orbit_is_taken_from_its_gaps():
    assert orbital_period(field.orbits(150)) == pytest.approx(field.ORBIT, abs=1)
    table = rows(field.observe(1, 3000, 300, gti=[(0, 40_000)]))
    assert "no regular gaps" in table["orbital phase"]["finding"]
    assert table["flares"]["outcome"] == table["centroid"]["outcome"] == "passed"


@pytest.mark.parametrize(("arcsec", "outcome"), [(7, "passed"), (20, "failed")])
def test_a_drift_is_measured_through_the_background(arcsec, outcome):
    row = rows(field.observe(1, 60_000, 8000, drift=field.late_drift(arcsec)))["centroid"]
    assert row["outcome"] == outcome and row["size"] == pytest.approx(arcsec, abs=2.5)


def test_mission_files_and_their_saved_events_give_the_same_table():
    folder = sky.observation("obs", 1, 9000, 100)
    events = sp.PolarimetricEventList.from_ixpe(folder, radius=60, background=(150, 300))
    events.write("saved.fits")
    found = sp.PolarizationChecks(events)
    again = sp.PolarizationChecks(sp.PolarimetricEventList.read("saved.fits"))
    assert found.outcome.count("passed") == 5 and again.summary() == found.summary()


@pytest.mark.parametrize("count", [1, 30, 100])
def test_too_few_events_are_never_a_silent_pass(count):
    events = field.observe(1, 300, n_detectors=1)[:count]
    if count < 100:
        with pytest.warns(sp.PolarimetryWarning, match="none of the checks"):
            found = sp.PolarizationChecks(events)
    else:
        found = sp.PolarizationChecks(events)
    assert found.passed == (count == 100) and "one detector" in found.summary()
    assert found.plot(Figure().subplots()).has_data()


@pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")
@pytest.mark.parametrize("faulty", [0, 0.15])
def test_the_detectors_must_agree_about_amplitudes(faulty):
    events, analysis = field.pulsar(1, faulty)
    lags = sp.PolarimetricLagSpectrum(events, *analysis)
    table = rows(events, lags)
    assert table["amplitudes"]["outcome"] == ("failed" if faulty else "passed")
    assert table["shuffles"]["outcome"] == "passed"
    with pytest.raises(sp.PolarimetryError, match="other events"):
        sp.PolarizationChecks(events.select(time=(0, 100)), lags)
    with pytest.raises(sp.PolarimetryError, match="result must be"):
        sp.PolarizationChecks(events, events.polarization())


def test_shuffles_show_errors_that_are_too_small_and_allow_for_shared_noise():
    chi2 = np.random.default_rng(1).chisquare(4, (20, 5))
    assert excess_of(chi2).log_p > -3 and excess_of(1.5 * chi2).log_p < -9
    assert excess_of(np.tile(1.5 * chi2[:, :1], 5)).log_p == pytest.approx(
        excess_of(1.5 * chi2[:, :1]).log_p
    )


def test_a_failure_follows_the_pages_verdict():
    section = section_of(field.observe(1, drift=field.late_drift(25)))
    (caution,) = cautions([section])
    assert "(centroid)" in caution.text
    assert "FAILED" in section.lines[5] and not section.failures
    assert not cautions([section_of(field.observe(1))])


@needs_flight_data
def test_cen_x3_passes_unless_its_region_is_off_centre(cen_x3):
    def read(radius, north=0, **options):
        center = np.add(forward.CEN_X3_CENTER, [0, north / 3600])
        folder = forward.DATA / "01006501"
        return sp.PolarimetricEventList.from_ixpe(folder, radius=radius, center=center, **options)

    assert sp.PolarizationChecks(cen_x3).outcome.count("passed") == 4
    assert sp.PolarizationChecks(read(60, background=(150, 300))).outcome.count("passed") == 6
    assert failed(rows(read(30, north=22))) == ["leakage"]
