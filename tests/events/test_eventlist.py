import copy
import pickle

import astropy.units as units
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stingray import EventList

import stingray_polarimetry as sp
from stingray_polarimetry import PolarimetricEventList

from .. import forward


def tagged(time, gti=((0, 100),), detector=None, **extras):
    """Every column is a function of time, so any that slips out of step shows."""
    time = np.asarray(time, dtype=float)
    return PolarimetricEventList(
        time,
        phi=np.sin(time),
        q_sp=time / 1e4,
        u_sp=-time / 1e4,
        mu=0.3 + time / 1e3,
        weight=1 + time,
        energy=2 + time / 50,
        pi=time.astype(int),
        detector_id=time.astype(int) % 3 + 1 if detector is None else detector,
        flag=time.astype(np.int8),
        gti=gti,
        **{"mjdref": 57754.0} | extras,
    )


def assert_aligned(events, shift=0.0):
    assert type(events) is PolarimetricEventList and len(events) > 0
    truth = tagged(events.time - shift)
    for name in ("phi", "q", "u", "q_sp", "u_sp", "mu", "weight", "energy", "pi", "flag"):
        np.testing.assert_allclose(getattr(events, name), getattr(truth, name), atol=1e-9)


@pytest.fixture
def events():
    return tagged(np.random.default_rng(1).uniform(0, 100, 500))


@given(st.permutations(list(np.arange(12) * 7.3)))
def test_unsorted_times_are_sorted_with_their_columns(time):
    events = tagged(time)
    assert (np.diff(events.time) > 0).all()
    np.testing.assert_allclose(events.phi, np.sin(events.time))
    np.testing.assert_allclose(events.weight, 1 + events.time)


OPERATIONS = {
    "mask": lambda e: e.apply_mask(e.time > 50),
    "indices": lambda e: e[[3, 5, 8]],
    "slice": lambda e: e[10:50],
    "one": lambda e: e[-1],
    "sort": lambda e: e.sort(),
    "gtis": lambda e: e.apply_gtis([[10, 20]], inplace=False),
    "gti lists": lambda e: next(e.apply_gti_lists([[[10, 20]]])),
    "split": lambda e: e.split_by_gti([[0, 30], [40, 70]])[1],
    "energy": lambda e: e.filter_energy_range([2.5, 3]),
    "channels": lambda e: e.filter_energy_range([5, 30], use_pi=True),
    "detector": lambda e: e.filter_detector_id(np.int64(2)),
    "detectors": lambda e: e.filter_detector_id((1, 3)),
    "dead time": lambda e: e.apply_deadtime(0.3),
    "truncate by index": lambda e: e.truncate(5, 100),
    "truncate by time": lambda e: e.truncate(5, 50, method="time"),
    "join": lambda e: e.filter_detector_id(1).join(e.filter_detector_id(2)),
    "concatenate": lambda e: e[:100].concatenate(e[200:]),
    "table": lambda e: PolarimetricEventList.from_astropy_table(e.to_astropy_table()),
    "timeseries": lambda e: PolarimetricEventList.from_astropy_timeseries(
        e.to_astropy_timeseries()
    ),
    "intervals": lambda e: next(e.filter_at_time_intervals([[0, 30], [40, 60]])),
    "from_events": PolarimetricEventList.from_events,
    "pickle": lambda e: pickle.loads(pickle.dumps(e)),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_operations_keep_the_class_and_the_columns_and_their_input(events, name):
    before = copy.deepcopy(events)
    assert_aligned(OPERATIONS[name](events))
    assert events == before and events.provenance == before.provenance


def test_shifts_move_the_gtis(events):
    assert_aligned(shifted := events.shift(7.0), 7.0)
    np.testing.assert_allclose(shifted.gti, [[7, 107]])
    np.testing.assert_allclose(events.change_mjdref(57753.0).gti, [[86400, 86500]])


def test_apply_gtis_sets_the_new_ones_and_counts(events):
    cut = events.apply_gtis([[10, 20]], inplace=False)
    assert cut.gti.tolist() == [[10, 20]]
    assert cut.provenance["dropped"] == {"outside the GTIs": 500 - len(cut)}


def test_dead_time_acts_in_each_detector_apart():
    events = PolarimetricEventList([0, 0.1, 0.2, 2], phi=np.zeros(4), detector_id=[1, 2, 1, 1])
    assert events.apply_deadtime(1).time.tolist() == [0, 0.1, 2]


@pytest.mark.parametrize(
    "operation",
    [
        lambda e: e.fill_bad_time_intervals(),
        lambda e: e + e,
        lambda e: -e,
        lambda e: e.rebin(1),
        lambda e: e.simulate_energies([[1, 2], [1, 1]]),
    ],
)
def test_what_would_garble_the_angles_is_refused(events, operation):
    with pytest.raises(sp.UnsupportedOperationError):
        operation(events)


def test_join_keeps_the_common_time_and_counts_the_rest():
    one, two = tagged(np.arange(100), detector=1), tagged(np.arange(3.5, 100), [[3, 100]], 2)
    with pytest.warns(sp.PolarimetryWarning, match="dropped 3 events"):
        assert one.join(two).gti.tolist() == [[3, 100]]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: tagged([1.5], mjdref=57754.1), "MJDREF"),
        (lambda: tagged([1.5], timeref="solarsystem"), "TIMEREF"),
        (lambda: tagged([150], [[100, 200]], 7), "no common good time"),
        (lambda: tagged(np.arange(50)), "counted twice"),
        (lambda: PolarimetricEventList([1], phi=[0], mjdref=57754), "only one of the lists"),
    ],
)
def test_join_refuses(other, cause):
    with pytest.raises(sp.PolarimetryError, match=cause):
        tagged(np.arange(100)).join(other())


def test_equality_sees_the_times_and_str_leaves_numpy_alone(events):
    options = np.get_printoptions()
    assert "500 events" in str(events) and events.pretty_print()
    assert np.get_printoptions() == options
    assert events != events.shift(1.0)


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "hdf5", "pickle", "p", "nc"])
def test_files_hold_everything(events, suffix, tmp_path):
    events = events.apply_gtis([[0, 40], [50, 100]], inplace=False)
    events.write(tmp_path / f"saved.{suffix}")
    back = PolarimetricEventList.read(tmp_path / f"saved.{suffix}")
    forward.assert_same_events(back, events)
    assert back.provenance["dropped"] == events.provenance["dropped"]
    assert_aligned(back)
    with pytest.raises(sp.InvalidFileError, match="one of the inputs"):
        back.write(tmp_path / f"saved.{suffix}")


def test_either_the_angle_or_the_stokes_parameters_will_do():
    by_angle = PolarimetricEventList([1, 2], phi=[30, 120] * units.deg)
    np.testing.assert_allclose(by_angle.phi, np.radians([30, -60]))
    np.testing.assert_allclose([by_angle.q, by_angle.u], [[1, -1], [3**0.5, -(3**0.5)]])
    by_stokes = PolarimetricEventList([1, 2], q=by_angle.q, u=by_angle.u)
    np.testing.assert_allclose(by_stokes.phi, by_angle.phi)


def test_stingrays_long_doubles_and_big_endian_columns_are_taken():
    plain = EventList(np.array([1, 2, 3], dtype=np.longdouble), gti=[[0, 4]])
    plain.q, plain.u = np.array([2, 0, -2], dtype=">f8"), np.array([0, 2, 0], dtype=">f4")
    assert PolarimetricEventList.from_events(plain).polarization().u == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({}, "either phi"),
        ({"q": [2, 2]}, "both q and u"),
        ({"phi": [0, 0, 0]}, "one value for each"),
        ({"phi": [0, 0], "extra": [1, 2, 3]}, "extra must have one value"),
        ({"phi": [0, 45]}, "degrees"),
        ({"phi": [0, 0], "mu": 30}, "at most 1"),
        ({"phi": [0, 0], "weight": [1, -1]}, "negative"),
        ({"phi": ["a", "b"]}, "numeric"),
        ({"phi": [0, 0], "gti": [[5, 1]]}, "gti"),
    ],
)
def test_bad_columns_are_named(columns, cause):
    with pytest.raises(sp.InvalidArgumentError, match=cause):
        PolarimetricEventList([1, 2], **columns)


def test_nan_is_dropped_and_counted():
    with pytest.warns(sp.PolarimetryWarning, match="dropped 2 events"):
        events = PolarimetricEventList(
            [1, 2, 3], q=[2, np.nan, 2], u=[0, 0, 0], weight=[1, 1, np.nan]
        )
    assert events.time.tolist() == [1] and events.provenance["dropped"] == {"with NaN": 2}


def test_a_column_changed_by_hand_is_caught(events):
    events.phi = events.phi[::-1].copy()
    with pytest.raises(sp.InvalidArgumentError, match="no longer matches"):
        events.polarization()
