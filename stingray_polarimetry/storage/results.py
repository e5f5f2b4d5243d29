"""What every result shares: it knows where it came from, and survives a file whole."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from astropy.table import Table

from ..exceptions import InvalidFileError
from ..support.files import PathLike
from . import tables


@dataclasses.dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """Base of the results. A subclass's dataclass fields are what its files hold."""

    settings: dict[str, Any]
    provenance: dict[str, Any]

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
        self._write(filename, self.to_table(), fmt)

    def _write(self, filename: PathLike, table: Table, fmt: str | None = None) -> None:
        record = tables.new_record(type(self).__name__, **table.meta, state=encode(self._state()))
        tables.write_table(filename, table, record, fmt)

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
        table, record = tables.read_table(filename, cls.__name__)
        try:
            result = _assemble(cls, record)
            result._restore(table)
        except (KeyError, TypeError, ValueError) as error:
            raise InvalidFileError(f"{filename} is an incomplete {cls.__name__}") from error
        return result

    def _state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _field_names(type(self))}

    def _restore(self, table: Table) -> None:
        """Take from a file's table whatever is too large for its record."""

    def _table(self, columns: Mapping[str, tuple[Any, str]]) -> Table:
        """A table from (values, unit) pairs."""
        table = Table(meta={"settings": self.settings, "provenance": self.provenance})
        for name, (values, unit) in columns.items():
            table[name] = np.atleast_1d(values)
            table[name].unit = unit or None
        return table


def _field_names(cls: type[Result]) -> list[str]:
    names = [field.name for field in dataclasses.fields(cls)]
    return [name for name in names if name not in ("settings", "provenance")]


def _assemble(cls: Any, record: Mapping[str, Any]) -> Any:
    result = cls.__new__(cls)
    result.settings, result.provenance = record["settings"], record["provenance"]
    for name in _field_names(cls):
        setattr(result, name, decode(record["state"][name]))
    return result


def encode(value: Any) -> Any:
    """Turn arrays, complex numbers and nested results into what JSON can hold exactly."""
    if isinstance(value, Result):
        return {
            "$result": type(value).__name__,
            "settings": value.settings,
            "provenance": value.provenance,
            "state": encode(value._state()),
        }
    if isinstance(value, np.ndarray | complex) and np.iscomplexobj(value):
        return {"$complex": [encode(value.real), encode(value.imag)]}
    if isinstance(value, np.ndarray):
        return {"$array": value.ravel().tolist(), "shape": value.shape, "dtype": value.dtype.str}
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$result" in value:
        kinds = {cls.__name__: cls for cls in Result.__subclasses__()}
        return _assemble(kinds[value["$result"]], value)
    if "$complex" in value:
        real, imag = decode(value["$complex"])
        return real + 1j * imag
    if "$array" in value:
        return np.array(value["$array"], dtype=value["dtype"]).reshape(value["shape"])
    return {key: decode(item) for key, item in value.items()}
