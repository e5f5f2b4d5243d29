"""The data sets of a joint fit, and the checks that they can be joined."""

import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ...caveats import held, warn
from ...events.record import event_files
from ...events.state import EventState
from ...exceptions import InvalidArgumentError, PolarimetryError
from ...models.base import Model
from ...storage.migrations import State
from ...storage.tables import input_files
from ...timing.ephemeris import Ephemeris
from ..datasets.stokes import StokesData
from .prepare import Prepared, prepare
from .times import mjdref_of

MAX_SETS = 50
Ephemerides = Ephemeris | Sequence[Ephemeris | None] | None


def check_count(data: Sequence[object]) -> None:
    """Refuse no sets, or too many, before any is read."""
    if not 0 < len(data) <= MAX_SETS:
        raise InvalidArgumentError(
            f"a joint fit takes from 1 to the limit of {MAX_SETS} sets; got {len(data)}"
        )


def prepare_sets(
    data: Sequence[object], model: Model, name: str, ephemeris: Ephemerides
) -> list[list[Prepared]]:
    """The bands of each input, whose errors and warnings name it.

    There is one ``ephemeris`` for all, or one each.
    """
    check_count(data)
    spins = ephemeris if isinstance(ephemeris, Sequence) else [ephemeris] * len(data)
    if len(spins) != len(data):
        raise InvalidArgumentError(
            f"there are {len(data)} sets and {len(spins)} ephemerides; give one, or one for each"
        )
    sets = []
    for number, (one, spin) in enumerate(zip(data, spins, strict=True), start=1):
        with named(label_of(number, one)):
            sets.append(prepare(one, model, name, spin))
    for (i, first), (j, second) in itertools.combinations(enumerate(sets, start=1), 2):
        for ours, theirs in itertools.product(first, second):
            _check_pair(label_of(i, data[i - 1]), ours, label_of(j, data[j - 1]), theirs)
    return sets


@contextmanager
def named(label: str | None) -> Iterator[None]:
    """Put a set's label, if it has one, before the errors and warnings of the block."""
    if label is None:
        yield
        return
    try:
        with held() as caveats:
            yield
    except PolarimetryError as error:
        raise type(error)(f"{label}: {error}") from error
    for caveat in caveats:
        warn(caveat.code, f"{label}: {caveat.message}")


def label_of(number: int, data: object) -> str:
    """What messages call a set."""
    if isinstance(data, str | os.PathLike):
        return f"set {number} ({os.fspath(data)})"
    return f"set {number}"


def _check_pair(first_label: str, first: Prepared, label: str, second: Prepared) -> None:
    if first.variable != second.variable:
        raise InvalidArgumentError(
            f"{label} is against {second.variable}, but {first_label} is against {first.variable}"
        )
    both_of_events = first.observation and second.observation  # others do not record their clock
    if (
        first.variable == "time"
        and both_of_events
        and mjdref_of(first.settings) != mjdref_of(second.settings)
    ):
        raise InvalidArgumentError(f"the times of {label} have another mjdref than {first_label}")
    if _share_events(first, second):
        raise InvalidArgumentError(
            f"{label} has some of the same events as {first_label}, which would count twice; "
            "choose sets that do not overlap in energy, time or detector"
        )


def _share_rows(first: StokesData, second: StokesData) -> bool:
    """Whether some rows are the same in place, value and error. One value can be so by design."""
    ours, theirs = (
        set(zip(one.bins.center.round(9), one.value, one.q_err, strict=True))
        for one in (first, second)
    )
    return len({value for _, value, _ in ours & theirs}) > 2


def _share_events(first: Prepared, second: Prepared) -> bool:
    if first.stokes.has_same_values(second.stokes) or _share_rows(first.stokes, second.stokes):
        return True
    if first.sample and second.sample:
        if first.sample.shares_events_with(second.sample):
            return True
        frames = [EventState.from_record(one.provenance) for one in (first, second)]
        alike = len({(one.time_frame, one.binary_orbit, one.angle_frame) for one in frames}) == 1
        starts, stops = np.transpose([first.sample.span, second.sample.span])
        if alike or starts.max() >= stops.min():
            return False
    # The samples cannot tell. But if one set has just further cuts, it is a part of the other.
    cuts = [set(one.provenance.get("selection", [])) for one in (first, second)]
    is_part = cuts[0] <= cuts[1] or cuts[1] <= cuts[0]
    both_of_events = all("selection" in one.provenance for one in (first, second))
    same_files = event_files(first.provenance) & event_files(second.provenance)
    return bool(both_of_events and same_files and is_part)


def joint_provenance(sets: Sequence[Prepared]) -> State:
    """Each set's own, and every file, so that the fit is written over none of them."""
    files = itertools.chain.from_iterable(input_files(one.provenance) for one in sets)
    return {
        "files": list(dict.fromkeys(files)),
        "sets": [one.provenance for one in sets],
    }
