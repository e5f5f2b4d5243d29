"""The search for a pulse of unknown period."""

from .result import PulseSearch

__all__ = ["PulseSearch"]
