"""What every result shares: it knows where it came from, and survives a file whole."""

import base64
import dataclasses
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ..caveats import Caveat
from ..exceptions import InvalidFileError, UnsupportedOperationError
from ..support.files import PathLike
from . import migrations, schema, tables
from .migrations import State

_LONGEST_LIST = 2000  # numbers that are written as text
R = TypeVar("R", bound="Result")
_CLASSES: dict[str, type["Result"]] = {}


@dataclasses.dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """Base of the results. `schema` says what the files and pickles of each one hold.

    Attributes
    ----------
    settings, provenance : dict
        The arguments that made the result, and the record of its events.
    caveats : tuple
        The warnings that were given while it was made. Each has a ``code`` that names the cause,
        a ``message``, and in ``bands`` the rows of the table that it concerns.
    """

    settings: dict[str, Any]
    provenance: dict[str, Any]
    caveats: tuple[Caveat, ...] = dataclasses.field(default=(), init=False)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _CLASSES.setdefault(cls.__name__, cls)

    def to_table(self) -> Table:
        """The result as a table with units."""
        raise NotImplementedError

    def write(self, filename: PathLike, fmt: str | None = None) -> None:
        """Save the table, with the settings, inputs and versions that made it.

        Parameters
        ----------
        filename : path
            Ends in ``.ecsv`` or ``.fits``. An old file is replaced, unless it was an input.
        fmt : {"ecsv", "fits"}, optional
            The format, for a name that does not tell.
        """
        write_with_table(self, self.to_table(), filename, fmt)

    @classmethod
    def read(cls, filename: PathLike) -> Self:
        """Load what `write` saved.

        Parameters
        ----------
        filename : path
            An ECSV or FITS file.

        Returns
        -------
        result
            An object of this class, able to do all that the original could.
        """
        return read_any(filename, [cls])

    def __getstate__(self) -> dict[str, Any]:
        layout = schema.STATE[_kind(self)]
        state = {key: getattr(self, key) for key in layout if key[0] != "_"} | self._pack()
        schema.check(state, layout)
        known = {*layout, "settings", "provenance", "caveats"}
        return {
            "format_version": migrations.FORMAT_VERSION,
            "settings": self.settings,
            "provenance": self.provenance,
            "caveats": [dataclasses.asdict(caveat) for caveat in self.caveats],
            "state": state,
            "added": {k: v for k, v in vars(self).items() if k[0] != "_" and k not in known},
        }

    def __setstate__(self, record: dict[str, Any]) -> None:
        if "format_version" not in record:  # the first release pickled its attributes as they were
            added = {name: value for name, value in record.items() if name[0] != "_"}
            record = record | {"format_version": 1, "state": record, "added": added}
        kind = _kind(self)
        version = record["format_version"]
        migrations.check_version(f"this {kind}", version)
        state = migrations.upgrade(kind, record["state"], version)
        listed = record["caveats"] if version >= 3 else migrations.coded_caveats(state)
        self.caveats = tuple(
            Caveat(one["code"], one["message"], tuple(one["bands"])) for one in listed
        )
        vars(self).update(record.get("added", {}))
        vars(self).update({key: state[key] for key in schema.STATE[kind] if key[0] != "_"})
        self.settings = record["settings"]
        self.provenance = record["provenance"]
        self._unpack(state)

    def _pack(self) -> State:
        """The schema's entries that are not public attributes."""
        return {}

    def _unpack(self, state: State) -> None:
        """The inverse of `_pack`."""

    def _describe(self) -> str:
        """The result in one line."""
        return "a result with no _describe method"

    def __repr__(self) -> str:
        return f"<{_shown_name(self)}: {self._describe()}>"

    def _table(self, columns: Mapping[str, tuple[ArrayLike, str]]) -> Table:
        """A table from (values, unit) pairs."""
        table = Table(meta={"settings": self.settings, "provenance": self.provenance})
        for name, (values, unit) in columns.items():
            table[name] = np.atleast_1d(values)
            table[name].unit = unit or None
        return table


def read_any(filename: PathLike, classes: Sequence[type[R]]) -> R:
    """Load a result of any of some classes."""
    named = {cls.__name__: cls for cls in classes}
    table, record = tables.read_table(filename, *named)
    result = named[record["kind"]].__new__(named[record["kind"]])
    try:
        state = decode(record["state"], record["format_version"])
        result.__setstate__(record | {"state": state, "table": table})
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise InvalidFileError(f"{filename} is an incomplete {record['kind']}") from error
    return result


def _shown_name(result: Result) -> str:
    """A user's subclass goes by the name of our class, and a class with no schema by its own."""
    ours = (cls.__name__ for cls in type(result).__mro__ if cls.__name__ in schema.STATE)
    return next(ours, type(result).__name__)


def _kind(result: Result) -> str:
    """Its class's name in the schema, also for a user's subclass."""
    for cls in type(result).__mro__:
        if cls.__name__ in schema.STATE:
            return cls.__name__
    raise UnsupportedOperationError(
        f"a {type(result).__name__} cannot be saved or pickled yet; list what it holds in STATE, "
        "in storage/schema.py"
    )


def in_words(result: Result) -> str:
    """A result's repr without its brackets and name."""
    return result._describe()


def write_with_table(
    result: Result, table: Table, filename: PathLike, fmt: str | None = None
) -> None:
    """Save a result beside one of its own tables."""
    own = result.__getstate__()
    record = tables.new_record(
        type(result).__name__, **table.meta, caveats=own["caveats"], state=encode(own["state"])
    )
    tables.write_table(filename, table, record, fmt)


def read_state(record: dict[str, Any]) -> State:
    """Take the state out of the record of an event list or cross spectrum, in today's format."""
    version = record["format_version"]
    return migrations.upgrade(record["kind"], decode(record.pop("state"), version), version)


def encode(value: object) -> object:
    """Turn arrays, complex numbers and nested results into what JSON can hold exactly."""
    if isinstance(value, Result):
        record = value.__getstate__()
        return {
            "$result": _kind(value),
            "settings": record["settings"],
            "provenance": record["provenance"],
            "caveats": record["caveats"],
            "state": encode(record["state"]),
        }
    if isinstance(value, np.ndarray | complex) and np.iscomplexobj(value):
        return {"$complex": [encode(value.real), encode(value.imag)]}
    if isinstance(value, np.ndarray) and value.size > _LONGEST_LIST and value.dtype.kind in "iuf":
        packed = base64.b64encode(zlib.compress(value.tobytes(), 1)).decode()
        return {"$packed": packed, "shape": value.shape, "dtype": value.dtype.str}
    if isinstance(value, np.ndarray):
        return {"$array": value.ravel().tolist(), "shape": value.shape, "dtype": value.dtype.str}
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(value: object, version: int) -> Any:
    """The inverse of `encode`, for what was written in format ``version``."""
    if isinstance(value, list):
        return [decode(item, version) for item in value]
    if not isinstance(value, dict):
        return value
    if "$result" in value:
        cls = _CLASSES[value["$result"]]
        result = cls.__new__(cls)
        state = decode(value["state"], version)
        result.__setstate__(value | {"format_version": version, "state": state})
        return result
    if "$complex" in value:
        real, imag = decode(value["$complex"], version)
        return real + 1j * imag
    if "$packed" in value:
        data = bytearray(zlib.decompress(base64.b64decode(value["$packed"])))
        return np.frombuffer(data, dtype=value["dtype"]).reshape(value["shape"])
    if "$array" in value:
        return np.array(value["$array"], dtype=value["dtype"]).reshape(value["shape"])
    return {key: decode(item, version) for key, item in value.items()}
