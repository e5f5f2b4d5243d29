"""The package's errors and its one warning class."""


class PolarimetryError(Exception):
    """Base of every error that the package raises for bad input."""


class InvalidArgumentError(PolarimetryError, ValueError):
    """An argument is of the wrong kind, out of range, or past a stated limit."""


class InvalidFileError(PolarimetryError, OSError):
    """A file is missing, damaged, of the wrong kind, or cannot be written."""


class InsufficientDataError(PolarimetryError, ValueError):
    """The events cannot support the analysis that was asked for."""


class UnsupportedOperationError(PolarimetryError, NotImplementedError):
    """An operation inherited from Stingray would garble the polarimetric data."""


class PolarimetryWarning(UserWarning):
    """The input is doubtful, or part of a result cannot be given."""
