"""Lists are joined only in one frame of time and angle, and their live times add up."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stingray import EventList

import stingray_polarimetry as sp
from stingray_polarimetry import PolarimetricEventList
from stingray_polarimetry.events.observation import Observation

from .. import forward, products

pytestmark = pytest.mark.filterwarnings("ignore:Attribute .* is different")
ORBIT = sp.BinaryOrbit(2, 4, 60000)


def visit(start, length, live_fraction, detectors=(1,), **extras):
    rng = np.random.default_rng(start)
    return PolarimetricEventList(
        start + length * rng.random(60),
        phi=rng.uniform(-1.5, 1.5, 60),
        detector_id=np.resize(detectors, 60),
        gti=[[start, start + length]],
        live_fraction=live_fraction,
        **{"mjdref": forward.IXPE_MJDREF} | extras,
    )


def by_stingray(one, other):
    return PolarimetricEventList.from_events(EventList.join(one, other))


def by_hendrics(one, other):
    from hendrics.io import load_events

    one.write("one.p")
    other.write("other.p")
    return PolarimetricEventList.from_events(load_events("one.p").join(load_events("other.p")))


def from_stingrays_tables(one, other):
    one.write("one.ecsv")
    other.write("other.ecsv")
    plain = [EventList.read(name, fmt="ascii.ecsv") for name in ("one.ecsv", "other.ecsv")]
    return PolarimetricEventList.from_events(plain[0].join(plain[1]))


JOINS = [PolarimetricEventList.join, by_stingray, by_hendrics]


@pytest.mark.parametrize("join", JOINS)
def test_a_join_has_the_live_time_over_the_good_time_of_the_whole(join):
    early, late = visit(0, 100, 0.95), visit(1000, 500, 0.70).select(time=(1000, 1300))
    assert join(early, late).live_fraction == pytest.approx((95 + 210) / 400)
    assert join(late, early).live_fraction == pytest.approx((95 + 210) / 400)
    assert join(early, visit(1000, 300, None)).live_fraction is None


@pytest.mark.parametrize("join", [PolarimetricEventList.join, EventList.join])
@given(st.lists(st.tuples(st.sampled_from([50, 400]), st.sampled_from([0.5, 0.9])), min_size=2))
def test_repeated_joins_add_up(join, visits):
    lists = [visit(1000 * index, *one) for index, one in enumerate(visits[:5])]
    seconds, fractions = np.transpose(visits[:5])
    joined = lists[0]
    for other in lists[1:]:
        joined = join(joined, other)
    for found in (joined, join(lists[0], lists[1:])):
        assert found.live_fraction == pytest.approx(np.average(fractions, weights=seconds))


@pytest.mark.parametrize("join", JOINS)
def test_each_detector_takes_its_live_time_from_the_lists_that_hold_it(join):
    one = visit(0, 100, 0.95, (1, 2)).select(detectors=1)
    two = visit(0, 100, 0.70, (1, 2)).select(detectors=2)
    both = join(one, two)
    assert Observation.of(both).state.live_fraction == {1: 0.95, 2: 0.70}
    later = join(both, visit(1000, 300, {1: 0.5, 2: 0.9}, (1, 2)))
    assert Observation.of(later).state.live_fraction == pytest.approx({1: 0.6125, 2: 0.85})


@pytest.mark.parametrize(("second", "expected"), [(0.7, None), (0.954, 0.952)])
def test_joined_records_without_good_times_give_no_wrong_live_time(second, expected):
    events = visit(0, 100, None)
    events.provenance_json = ",".join(json.dumps({"live_fraction": {1: f}}) for f in (0.95, second))
    assert events.live_fraction == pytest.approx(expected)


def test_the_reader_weighs_a_detectors_files_by_their_good_time():
    rows = products.level2_rows(1)
    early = products.level2("a.fits", 1, rows, DEADC=0.95)
    faint = {name: values[::4] for name, values in rows.items()}
    faint["TIME"] = faint["TIME"] + 1000
    late = products.level2("b.fits", 1, faint, gti=[(1000, 1200)], DEADC=0.70)
    assert PolarimetricEventList.from_ixpe([early, late]).live_fraction == pytest.approx(0.825)


@pytest.fixture(scope="module")
def raw():
    events = forward.observe(1, stokes=forward.steady(0.3, 1.0), rate=30, gti=[(0, 90), (99, 200)])
    events.timeref = "local"
    return events


@pytest.fixture(scope="module")
def fits(raw):
    return [sp.PolarizationFit(events, "constant") for events in (raw, raw.split_by_gti()[0])]


@pytest.mark.parametrize("join", JOINS)
def test_only_lists_in_one_frame_of_angle_are_joined(raw, fits, join):
    early, late = raw.split_by_gti()
    with pytest.raises(sp.InvalidArgumentError, match="only some of them are derotated"):
        join(early.derotate(fits[0]), late)
    with pytest.raises(sp.InvalidArgumentError, match="only some of them are derotated"):
        join(early, late.derotate(fits[0]))
    with pytest.raises(sp.InvalidArgumentError, match="different fits"):
        join(early.derotate(fits[0]), late.derotate(fits[1]))
    fits[0].write("fit.ecsv")
    joined = join(early.derotate(fits[0]), late.derotate(sp.PolarizationFit.read("fit.ecsv")))
    assert joined.polarization().q == pytest.approx(raw.polarization().pd)
    with pytest.raises(sp.InvalidArgumentError, match="other corrections"):
        joined.derotate(fits[0])


def test_a_derotation_outlives_stingrays_reading_and_joining_of_our_tables(raw, fits):
    early, late = (one[:100] for one in raw.split_by_gti())
    for other in (late, late.derotate(fits[1])):
        with pytest.raises(sp.InvalidArgumentError, match="derotated"):
            from_stingrays_tables(early.derotate(fits[0]), other)
    joined = from_stingrays_tables(early.derotate(fits[0]), late.derotate(fits[0]))
    assert "fitted constant" in joined.summary()


def test_a_background_must_be_in_its_sources_frame(raw, fits):
    sky = forward.observe(2, rate=5)
    for source, other in ((raw.derotate(fits[0]), sky), (raw, sky.derotate(fits[0]))):
        with pytest.raises(sp.InvalidArgumentError, match="different frames"):
            source.with_background(other, 0.5)
    apart = raw.derotate(fits[0]).with_background(sky.derotate(fits[0]), 0.5)
    together = raw.with_background(sky, 0.5).derotate(fits[0])
    assert apart.polarization().q == pytest.approx(together.polarization().q)


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "hdf5", "pickle", "p"])
def test_files_keep_the_state(raw, fits, suffix):
    events = raw[:50].derotate(fits[0])
    events.timeref = "solarsystem"
    events = events.deorbit(ORBIT)
    events.write(f"a.{suffix}")
    state = Observation.of(PolarimetricEventList.read(f"a.{suffix}")).state
    assert state == Observation.of(events).state
    assert state.barycentric and state.binary_orbit == ORBIT and len(state.angle_frame) == 1


def test_a_derotation_outlives_the_record_in_a_file_for_hendrics(raw, fits):
    from hendrics.io import load_events

    early, late = raw.split_by_gti()
    early.derotate(fits[0]).write("early.p")
    late.write("late.p")
    bare = [load_events(name) for name in ("early.p", "late.p")]
    for events in bare:
        del events.provenance_json
    for mixed in (bare, bare[0].join(bare[1])):
        with pytest.raises(sp.InvalidArgumentError, match="derotated"):
            PolarimetricEventList.from_events(mixed)


def test_an_older_record_shows_a_derotation_by_its_note_alone():
    def older(start, model):
        note = f"PA is measured from that of a fitted {model}"
        return visit(start, 100, 1, provenance={"corrections": [note]})

    for other in (visit(1000, 100, 1), older(1000, "step")):
        with pytest.raises(sp.InvalidArgumentError, match="different frames"):
            older(0, "rotation").join(other)
    with pytest.warns(sp.PolarimetryWarning, match="does not say by which fit"):
        assert "fitted rotation" in older(0, "rotation").join(older(1000, "rotation")).summary()


def test_the_summary_keeps_angles_and_times_apart(raw, fits):
    lines = dict(line.split(":", 1) for line in raw.derotate(fits[0]).summary().splitlines())
    assert lines["Times"].strip() == "local"
    assert lines["Angles"].strip() == "PA is measured from that of a fitted constant"
    assert "Angles" not in raw.summary()


def test_binary_orbits_must_match_at_one_time_and_are_doubted_between_epochs():
    def deorbited(start, detector, orbit):
        return visit(start, 100, 1, (detector,), timeref="solarsystem").deorbit(orbit)

    first, other_orbit = deorbited(0, 1, ORBIT), sp.BinaryOrbit(2, 4.1, 60000)
    with pytest.raises(sp.InvalidArgumentError, match="with and without a binary"):
        first.join(visit(1000, 100, 1, timeref="solarsystem"))
    with pytest.raises(sp.InvalidArgumentError, match="different binary orbits"):
        first.join(deorbited(1, 2, other_orbit))
    with pytest.warns(sp.PolarimetryWarning, match="different binary orbits"):
        first.join(deorbited(1000, 1, other_orbit))
