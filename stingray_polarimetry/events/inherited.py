"""Stingray's own operations on events, made safe for polarimetric columns.

This is the one module of `events` that uses Stingray's private members: ``_time``, ``_gti``,
``_mask``, ``_set_times`` and ``_truncate_by_index``.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from stingray import EventList
from stingray.filters import get_deadtime_mask

from .. import gti as gtis
from ..caveats import held, warn
from ..exceptions import (
    InsufficientDataError,
    InvalidArgumentError,
    UnsupportedOperationError,
)
from ..support import checks
from . import record
from . import state as states
from .background import SCALE, Cut, background_of, cut_like, set_background
from .columns import conform
from .state import EventState

_STRATEGIES = ("infer", "union", "intersection", "append", "none")


def _refusal(what: str, why: str) -> Callable[..., NoReturn]:
    def refuse(*args: object, **kwargs: object) -> NoReturn:
        raise UnsupportedOperationError(f"{what} is not possible on polarimetric events: {why}")

    refuse.__doc__ = f"Refused: {why}."
    return refuse


class AlignedEventList(EventList):
    """An `~stingray.EventList` whose operations keep all columns, and the GTIs, in step."""

    # Stingray carries strings through every operation and file format, but drops dictionaries.
    provenance_json: str = "{}"

    @property
    def provenance(self) -> dict[str, Any]:
        """A copy of the record of input files, cuts, dropped events and calibration."""
        with held():  # any doubt about a join is given once, by `from_events`
            return record.parse(self.provenance_json)

    def _set_columns(self, columns: Mapping[str, np.ndarray | None]) -> None:
        """Replace the times and other columns at once. Stingray's setter would clear the others."""
        for name, values in columns.items():
            setattr(self, "_time" if name == "time" else name, values)

    def _set_times(self, time: ArrayLike, high_precision: bool = False) -> None:
        if time is not None and _corrected(getattr(self, "_time", None), np.asarray(time)):
            record.set_state(self, times_changed=True)
        super()._set_times(time)
        if time is not None and np.size(time) == 0:  # a cut can leave a background empty
            self._time: np.ndarray | None = np.empty(0)
        if self._time is not None:  # numba takes neither long doubles nor big-endian arrays
            self._time = np.ascontiguousarray(self._time, dtype=float)

    def _select(self, cut: Cut, reason: str, inplace: bool) -> Self:
        """Apply a cut, and count what it drops under ``reason``."""
        mask = cut(self)
        if not mask.any():
            raise InsufficientDataError(f"no events are left: all {mask.size:,} are {reason}")
        selected = self._masked(mask, cut, inplace)
        record.count_dropped(selected, reason, mask.size - len(selected))
        return selected

    def _masked(
        self,
        mask: np.ndarray | slice,
        cut: Cut | None,
        inplace: bool,
        kept: list[str] | None = None,
    ) -> Self:
        """Apply a mask, and to the background the cut that made it."""
        background = background_of(self)
        if background is not None and len(background):
            if cut is None:
                cut = cut_like(self, mask)
            kept_with_scale = [*kept, SCALE] if kept else kept
            background = background.apply_mask(cut(background), filtered_attrs=kept_with_scale)
        selected = super().apply_mask(mask, inplace=inplace, filtered_attrs=kept)
        set_field(selected, field_of(self))
        set_background(selected, background)
        record.refresh(selected)
        return selected

    def apply_mask(
        self,
        mask: ArrayLike | slice,
        inplace: bool = False,
        filtered_attrs: list[str] | None = None,
    ) -> Self:
        """Keep the events that a boolean mask, a slice or a list of indices picks out.

        A background follows a mask that is a range of time or energy, or a set of detectors, and
        refuses any other.
        """
        if not isinstance(mask, slice):
            mask = np.asarray(mask)
            fits = mask.shape == (len(self),) if mask.dtype == bool else mask.dtype.kind in "iu"
            if not fits or mask.ndim != 1:
                raise InvalidArgumentError(
                    f"mask must be {len(self):,} booleans or a list of indices; "
                    f"got {mask.dtype} of shape {mask.shape}"
                )
        return self._masked(mask, None, inplace, filtered_attrs)

    def sort(self, inplace: bool = False) -> Self:
        """Order the events by time."""
        return self.apply_mask(np.argsort(self.time, kind="stable"), inplace=inplace)

    def apply_gtis(self, new_gti: ArrayLike | None = None, inplace: bool = True) -> Self:
        """Keep the time that both the present GTIs and ``new_gti`` (seconds) cover.

        If that time is brighter or fainter than the whole, the live fraction changes to match.
        """
        gti = gtis.intersection(
            map(gtis.tidy, [self.gti, self.gti if new_gti is None else new_gti])
        )
        live = {} if new_gti is None else _live_fraction_within(self, gti)
        selected = self._select(lambda e: gtis.contains(gti, e.time), "outside the GTIs", inplace)
        _set_gti(selected, gti)
        if live:
            record.set_state(selected, live_fraction=live)
        return selected

    def apply_gti_lists(self, new_gti_lists: Iterable[np.ndarray]) -> Iterator[Self]:
        """Yield a new event list for each list of GTIs that is not empty."""
        return (self.apply_gtis(gti, inplace=False) for gti in new_gti_lists if len(gti))

    def split_by_gti(
        self, gti: Iterable[Sequence[float]] | None = None, min_points: int = 2
    ) -> list[Self]:
        """One new event list for each interval with at least ``min_points`` events."""
        own = gtis.tidy(self.gti)
        good = self.time[gtis.contains(own, self.time)]
        return [
            self.apply_gtis([pair], inplace=False)
            for pair in (own if gti is None else gti)
            if np.count_nonzero((good >= pair[0]) & (good < pair[1])) >= max(min_points, 1)
        ]

    def __getitem__(self, index: int | slice | ArrayLike) -> Self:
        if isinstance(index, int | np.integer):
            index = range(len(self))[index]
            index = slice(index, index + 1)
        if not isinstance(index, slice) or not (time := self.time[index]).size:
            return self.apply_mask(index)
        span = np.array([[time.min(), np.nextafter(time.max(), np.inf)]])
        if abs(index.step or 1) == 1:
            selected = self._masked(index, lambda other: gtis.contains(span, other.time), False)
        else:
            selected = self._masked(index, None, False)
        _set_gti(selected, gtis.intersection([gtis.tidy(self.gti), span]))
        return selected

    def shift(self, time_shift: float, inplace: bool = False) -> Self:
        """Add seconds to the times, the GTIs and the background's times."""
        background = background_of(self)
        shifted = super().shift(time_shift, inplace=inplace)
        set_background(shifted, None if background is None else background.shift(time_shift))
        record.refresh(shifted)
        return shifted

    def _truncate_by_index(self, start: int, stop: int | None) -> Self:
        selected = self[start:stop]
        if len(selected) == 0:
            raise InsufficientDataError("no events are left between start and stop")
        return selected

    def filter_energy_range(
        self, energy_range: ArrayLike, inplace: bool = False, use_pi: bool = False
    ) -> Self:
        """Keep energies (keV), or channels if ``use_pi``, in [low, high)."""
        name = "pi" if use_pi else "energy"
        unit = "channels" if use_pi else "keV"
        low, high = checks.interval("energy_range", energy_range, "" if use_pi else unit)
        band = f"{low:g}-{high:g} {unit}"

        def within(events: AlignedEventList) -> np.ndarray:
            values = column(events, name)
            return (values >= low) & (values < high)

        selected = self._select(within, f"outside the energy range {band}", inplace)
        record.note(selected, "selection", band)
        return selected

    def get_mask_for_filter_by_detector_id(self, value: ArrayLike | Set[int]) -> np.ndarray:
        """Which events come from one detector, or from any of several."""
        wanted = list(value) if isinstance(value, set | frozenset) else value
        return np.isin(column(self, "detector_id"), checks.array("detector_id", wanted))

    def filter_detector_id(self, detector_id: ArrayLike | Set[int], inplace: bool = False) -> Self:
        """Keep the events of one detector, or of several."""
        return self._select(
            lambda events: events.get_mask_for_filter_by_detector_id(detector_id),
            f"not from detector {detector_id!s}",
            inplace,
        )

    def apply_deadtime(self, deadtime: float, inplace: bool = False, **kwargs: object) -> Self:
        """Drop the events that a dead time (seconds) would hide, in each detector separately."""
        if kwargs.pop("return_all", False) or "bkg_ev_list" in kwargs:
            raise UnsupportedOperationError(
                "return_all and bkg_ev_list describe one detector; "
                "call stingray.filters.get_deadtime_mask on each"
            )
        deadtime = checks.number("deadtime", deadtime, "s", low=0)
        # The background's events blind the same detectors.
        lists = [one for one in (self, background_of(self)) if one is not None]
        time = np.concatenate([one.time for one in lists])
        if self.detector_id is None:
            detector = np.zeros(time.size, int)
        else:
            detector = np.concatenate([one.detector_id for one in lists])
        live = dict(EventState.of(self).live_fraction)
        seen = np.ones(time.size, dtype=bool)
        if deadtime > 0:
            for number in np.unique(detector).astype(int).tolist():
                own = np.flatnonzero(detector == number)
                own = own[np.argsort(time[own], kind="stable")]
                seen[own] = get_deadtime_mask(time[own], deadtime, **kwargs)
                live[number] = live.get(number, 1.0) * float(seen[own].mean())
        in_source, in_background = np.split(seen, [len(self)])
        selected = self._select(
            lambda events: in_source if events is self else in_background,
            "lost to dead time",
            inplace,
        )
        record.set_state(selected, live_fraction=live)
        return selected

    def join(self, other: Self | Sequence[Self], strategy: str = "infer") -> Self:
        """Merge with one event list or several, with the same columns and frames of time and angle.

        ``strategy`` sets the GTIs as in Stingray. With ``"infer"`` they are the time when every
        detector is on. Events outside the new GTIs are dropped and counted. Each detector's live
        fraction becomes its live time over its good time in all the lists.
        """
        checks.choice("strategy", strategy, _STRATEGIES)
        others = list(other) if isinstance(other, list | tuple) else [other]
        lists = [checks.instance("other", one, type(self)) for one in [self, *others]]
        lists = [one for one in lists if len(one)]
        if len(lists) < 2:
            return copy.deepcopy(lists[0] if lists else self)
        gti, state = _joined_gti_and_state(lists, strategy)
        joined = self._end_to_end(lists, gti)
        record.store(joined, record.merge([one.provenance for one in lists], state))
        backgrounds = [one for one in map(background_of, lists) if one is not None]
        if 0 < len(backgrounds) < len(lists):
            raise InvalidArgumentError("only some of the lists have a background")
        if backgrounds:
            set_background(joined, self._end_to_end(backgrounds, gti))
        repeats = (np.diff(joined.time) == 0) & (np.diff(joined.phi) == 0)
        if np.count_nonzero(repeats) > 0.01 * min(map(len, lists)):
            raise InvalidArgumentError("the lists share events, which would be counted twice")
        size = len(joined)
        if len(joined.apply_gtis()) < size:
            warn(
                "events_left_out", f"dropped {size - len(joined):,} events outside the joined GTIs"
            )
        return joined

    @classmethod
    def _end_to_end(cls, lists: Sequence[Self], gti: np.ndarray) -> Self:
        """All the events in order of time, with the first list's attributes and no background."""
        filled = [one for one in lists if len(one)] or lists[:1]
        columns: dict[str, np.ndarray | None] = {}
        for name in ["time", *filled[0].array_attrs()]:
            parts = [part for one in filled if (part := getattr(one, name, None)) is not None]
            columns[name] = np.concatenate(parts) if len(parts) == len(filled) else None
        joined = light_copy(filled[0])
        set_background(joined, None)
        joined._set_columns(columns)
        joined.gti = gti
        return joined.sort(inplace=True)

    def concatenate(self, other: Self | Sequence[Self], check_gti: bool = True) -> Self:
        """Join a list from another time. ``check_gti`` refuses one whose GTIs overlap ours."""
        return self.join(other, strategy="append" if check_gti else "union")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AlignedEventList):
            return NotImplemented
        ours = background_of(self)
        theirs = background_of(other)
        if ours is None or theirs is None:
            same_background = ours is theirs
        else:
            same_background = _same_columns(ours, theirs)
        return same_background and _same_columns(self, other, "gti", "mjdref", "timeref")

    def __len__(self) -> int:
        return self.main_array_length

    def pretty_print(self, *args: object, **kwargs: object) -> str:
        """Stingray's listing of all attributes, leaving NumPy's print options as they were."""
        with np.printoptions():
            return super().pretty_print(*args, **kwargs)

    fill_bad_time_intervals = _refusal(
        "fill_bad_time_intervals", "it would invent angles, and so shrink the error bars"
    )
    rebin = _refusal("rebin", "angles cannot be added; use PhiBandLightcurves")
    add = sub = __add__ = __sub__ = __iadd__ = __isub__ = __neg__ = _refusal(
        "arithmetic", "angles cannot be added; use join to merge lists"
    )
    simulate_times = simulate_energies = _refusal(
        "simulating one column", "the others would no longer match it; use simulate_observation"
    )
    from_lc = staticmethod(_refusal("from_lc", "a light curve has no angles"))


Events = TypeVar("Events", bound=AlignedEventList)


def stated_gti(events: EventList) -> np.ndarray | None:
    """The GTIs, if there are any. Stingray's property invents one that stops at the last event."""
    return events._gti


def field_of(events: EventList) -> object:
    """The image of the whole field that the events were read from, or None."""
    return getattr(events, "_field", None)


def set_field(events: EventList, field: object) -> None:
    """Attach that image, or None."""
    events._field = field


def light_copy(events: Events) -> Events:
    """A list that shares these columns, without the field's image or Stingray's cached mask."""
    light = copy.copy(events)
    light._mask = None
    set_field(light, None)
    return light


def _set_gti(events: AlignedEventList, gti: np.ndarray) -> None:
    events.gti = gti
    record.refresh(events)


def _live_fraction_within(events: EventList, gti: np.ndarray) -> dict[int, float]:
    r"""Each detector's live fraction in a part of the good time; empty if it is that of the whole.

    Every recorded event costs the same dead time. So if the part has r times the mean rate,

    .. math:: 1 - \mathrm{live}' = r \, (1 - \mathrm{live})
    """
    live = EventState.of(events).live_fraction
    whole = gtis.tidy(events.gti)
    if not live or len(events) == 0 or gti.size == 0:
        return {}
    n_whole = np.count_nonzero(gtis.contains(whole, events.time))
    expected = n_whole * gtis.exposure(gti) / gtis.exposure(whole)
    found = np.count_nonzero(gtis.contains(gti, events.time))
    if abs(found - expected) <= max(5 * np.sqrt(expected), 0.02 * expected):
        return {}
    ratio = float(found / expected)
    return {detector: max(1 - ratio * (1 - one), 1e-3) for detector, one in live.items()}


def detector_counts(events: EventList) -> dict[int, int]:
    """The number of events from each detector that has any. With no column, it is detector 0."""
    if events.detector_id is None:
        return {0: len(events)}
    counts = np.bincount(conform("detector_id", events.detector_id, len(events)))
    return {int(detector): int(counts[detector]) for detector in np.flatnonzero(counts)}


def column(events: EventList, name: str) -> np.ndarray:
    """A column that is needed."""
    if getattr(events, name, None) is None:
        raise InsufficientDataError(f"these events have no {name} column")
    return getattr(events, name)


def _corrected(old: np.ndarray | None, new: np.ndarray) -> bool:
    """Whether new times are the old ones less a delay that changes, as from HENDRICS' deorbit."""
    if old is None or old.size < 2 or new.shape != old.shape or new.dtype.kind != "f":
        return False
    some = slice(None, None, old.size // 200 + 1)
    delay = new[some] - old[some]
    return bool(
        np.ptp(delay) > 1e-5
        and (np.abs(np.diff(delay)) <= 0.1 * np.abs(np.diff(old[some])) + 1e-5).all()
    )


def _same_columns(one: EventList, other: EventList, *also: str) -> bool:
    names = {*one.array_attrs(), *other.array_attrs(), "time", *also}
    return all(np.array_equal(getattr(one, n, ()), getattr(other, n, ())) for n in names)


def _joined_gti_and_state(
    lists: Sequence[AlignedEventList], strategy: str
) -> tuple[np.ndarray, EventState]:
    """Refuses lists that cannot be joined."""
    each_state = [EventState.of(events) for events in lists]
    each_gti = [gtis.tidy(events.gti) for events in lists]
    detectors = [list(detector_counts(events)) for events in lists]
    states.require_same_clock(each_state)  # before their GTIs are compared
    for other in lists[1:]:
        if odd := set(lists[0].array_attrs()) ^ set(other.array_attrs()):
            raise InvalidArgumentError(f"only one of the lists has {', '.join(sorted(odd))}")
        if lists[0].provenance.get("wcs") != other.provenance.get("wcs"):
            warn(
                "different_pixels",
                "the lists have different sky pixels, so peek() will show them out of register",
            )
    union = gtis.union(each_gti)
    overlap = gtis.exposure(union) < sum(map(gtis.exposure, each_gti)) - 1e-5
    if strategy == "infer":
        gti = gtis.common(list(zip(detectors, each_gti, strict=True)))
    elif strategy == "intersection":
        gti = gtis.common([([index], own) for index, own in enumerate(each_gti)])
    elif strategy == "none":
        gti = np.array([[union[0, 0], union[-1, 1]]])
    elif strategy == "append" and overlap:
        raise InvalidArgumentError("the lists' GTIs overlap, so they cannot be appended; use join")
    else:
        gti = union
    good_times = [
        dict.fromkeys(numbers, gtis.exposure(gtis.intersection([own, gti])))
        for numbers, own in zip(detectors, each_gti, strict=True)
    ]
    return gti, states.merge(each_state, good_times, simultaneous=overlap)
