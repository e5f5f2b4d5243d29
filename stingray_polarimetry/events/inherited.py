"""Stingray's own operations on events, made safe for polarimetric columns."""

import copy
import json
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from stingray import EventList
from stingray.filters import get_deadtime_mask

from .. import gti as gtis
from ..caveats import warn
from ..exceptions import (
    InsufficientDataError,
    InvalidArgumentError,
    UnsupportedOperationError,
)
from ..support import checks
from . import record
from .background import SCALE, Cut, background_of, cut_like, set_background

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
        return record.parse(self.provenance_json)

    def _set_times(self, time: ArrayLike, high_precision: bool = False) -> None:
        if time is not None and _corrected(getattr(self, "_time", None), np.asarray(time)):
            record.update(self, times_changed=True)
        super()._set_times(time)
        if time is not None and np.size(time) == 0:  # a cut can leave a background empty
            self._time: np.ndarray | None = np.empty(0)
        if self._time is not None:  # numba takes neither long doubles nor big-endian arrays
            self._time = np.ascontiguousarray(self._time, dtype=float)

    def _select(self, cut: Cut, reason: str, inplace: bool) -> Self:
        """Apply a cut that has a name."""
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
            passes = (cut or cut_like(self, mask))(background)
            background = background.apply_mask(passes, filtered_attrs=kept and [*kept, SCALE])
        selected = super().apply_mask(mask, inplace=inplace, filtered_attrs=kept)
        selected._field = getattr(self, "_field", None)
        set_background(selected, background)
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
        """Keep the time that both the present GTIs and ``new_gti`` (seconds) cover."""
        gti = gtis.intersection(
            map(gtis.tidy, [self.gti, self.gti if new_gti is None else new_gti])
        )
        selected = self._select(lambda e: gtis.contains(gti, e.time), "outside the GTIs", inplace)
        selected.gti = gti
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
        whole = abs(index.step or 1) == 1
        selected = self._masked(
            index, (lambda e: gtis.contains(span, e.time)) if whole else None, False
        )
        selected.gti = gtis.intersection([gtis.tidy(self.gti), span])
        return selected

    def shift(self, time_shift: float, inplace: bool = False) -> Self:
        """Add seconds to the times, the GTIs and the background's times."""
        background, shifted = background_of(self), super().shift(time_shift, inplace=inplace)
        set_background(shifted, None if background is None else background.shift(time_shift))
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
        name, unit = ("pi", "channels") if use_pi else ("energy", "keV")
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
        time, live = (
            np.concatenate([one.time for one in lists]),
            self.provenance.get("live_fraction", {}),
        )
        detector, mask = np.zeros(time.size, int), np.ones(time.size, dtype=bool)
        if self.detector_id is not None:
            detector = np.concatenate([one.detector_id for one in lists])
        for number in np.unique(detector) if deadtime else ():
            own = np.flatnonzero(detector == number)
            own = own[np.argsort(time[own], kind="stable")]
            mask[own] = get_deadtime_mask(time[own], deadtime, **kwargs)
            live[str(number)] = live.get(str(number), 1.0) * float(mask[own].mean())
        ours, theirs = np.split(mask, [len(self)])
        selected = self._select(
            lambda e: ours if e is self else theirs, "lost to dead time", inplace
        )
        record.update(selected, live_fraction=live)
        return selected

    def join(self, other: Self | Sequence[Self], strategy: str = "infer") -> Self:
        """Merge with one event list or several, which need the same columns and time system.

        ``strategy`` sets the GTIs as in Stingray. With ``"infer"`` they are the time when every
        detector is on. Events outside the new GTIs are dropped and counted.
        """
        checks.choice("strategy", strategy, _STRATEGIES)
        others = list(other) if isinstance(other, list | tuple) else [other]
        lists = [checks.instance("other", one, type(self)) for one in [self, *others]]
        lists = [one for one in lists if len(one)]
        if len(lists) < 2:
            return copy.deepcopy(lists[0] if lists else self)
        for one in lists[1:]:
            _check_joinable(lists[0], one)
        joined = _end_to_end(lists, _joined_gti(lists, strategy))
        joined.provenance_json = json.dumps(record.merge([one.provenance for one in lists]))
        backgrounds = [one for one in map(background_of, lists) if one is not None]
        if 0 < len(backgrounds) < len(lists):
            raise InvalidArgumentError("only some of the lists have a background")
        set_background(joined, _end_to_end(backgrounds, joined.gti) if backgrounds else None)
        repeats = (np.diff(joined.time) == 0) & (np.diff(joined.phi) == 0)
        if np.count_nonzero(repeats) > 0.01 * min(map(len, lists)):
            raise InvalidArgumentError("the lists share events, which would be counted twice")
        size = len(joined)
        if len(joined.apply_gtis()) < size:
            warn(
                "events_left_out", f"dropped {size - len(joined):,} events outside the joined GTIs"
            )
        return joined

    def concatenate(self, other: Self | Sequence[Self], check_gti: bool = True) -> Self:
        """Join a list from another time. ``check_gti`` refuses one whose GTIs overlap ours."""
        return self.join(other, strategy="append" if check_gti else "union")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AlignedEventList):
            return NotImplemented
        ours, theirs = background_of(self), background_of(other)
        neither = ours is None and theirs is None
        alike = neither or (ours is not None and theirs is not None and _same_columns(ours, theirs))
        return alike and _same_columns(self, other, "gti", "mjdref", "timeref")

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
    delay, elapsed = new[some] - old[some], old[some]
    return bool(
        np.ptp(delay) > 1e-5
        and (np.abs(np.diff(delay)) <= 0.1 * np.abs(np.diff(elapsed)) + 1e-5).all()
    )


def _same_columns(one: EventList, other: EventList, *also: str) -> bool:
    names = {*one.array_attrs(), *other.array_attrs(), "time", *also}
    return all(np.array_equal(getattr(one, n, ()), getattr(other, n, ())) for n in names)


def _end_to_end(lists: Sequence[EventList], gti: np.ndarray) -> EventList:
    """One list of all the events in order of time, with the first list's other attributes."""
    filled = [one for one in lists if len(one)] or lists[:1]
    joined = copy.copy(filled[0])
    joined._mask = joined._field = None
    set_background(joined, None)
    for name in ["_time", *filled[0].array_attrs()]:
        parts = [part for one in filled if (part := getattr(one, name, None)) is not None]
        setattr(joined, name, np.concatenate(parts) if len(parts) == len(filled) else None)
    joined.gti = gti
    return joined.sort(inplace=True)


def check_same_clock(one: AlignedEventList, other: AlignedEventList) -> None:
    """Refuse two lists whose times cannot be compared."""
    if abs(one.mjdref - other.mjdref) > 1e-6 / 86400:
        raise InvalidArgumentError(
            f"the lists differ in MJDREF ({one.mjdref} and {other.mjdref}); use change_mjdref first"
        )
    frames = [
        ((events.timeref or "local").lower(), "binary_orbit" in events.provenance)
        for events in (one, other)
    ]
    if frames[0] != frames[1]:
        raise InvalidArgumentError("the lists differ in TIMEREF or in binary correction")


def _check_joinable(one: AlignedEventList, other: AlignedEventList) -> None:
    check_same_clock(one, other)
    if odd := set(one.array_attrs()) ^ set(other.array_attrs()):
        raise InvalidArgumentError(f"only one of the lists has {', '.join(sorted(odd))}")
    if one.provenance.get("wcs") != other.provenance.get("wcs"):
        warn(
            "different_pixels",
            "the lists have different sky pixels, so peek() will show them out of register",
        )


def _joined_gti(lists: Sequence[AlignedEventList], strategy: str) -> np.ndarray:
    each = [gtis.tidy(events.gti) for events in lists]
    if strategy == "infer":
        detectors = [[0] if e.detector_id is None else np.unique(e.detector_id) for e in lists]
        return gtis.common(list(zip(detectors, each, strict=True)))
    if strategy == "intersection":
        return gtis.common([([index], gti) for index, gti in enumerate(each)])
    merged = gtis.union(each)
    if strategy == "append" and gtis.exposure(merged) < sum(map(gtis.exposure, each)) - 1e-5:
        raise InvalidArgumentError("the lists' GTIs overlap, so they cannot be appended; use join")
    return np.array([[merged[0, 0], merged[-1, 1]]]) if strategy == "none" else merged
