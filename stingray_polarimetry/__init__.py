"""Fast X-ray polarisation variability, built on Stingray.

The names in ``__all__`` are the public interface. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _moved
from ._version import __version__ as __version__

_moved.install()

# Stingray takes seconds to import, so names load on first use (Scientific Python's SPEC 1).
_EXPORTS = {
    "exceptions": [
        "InsufficientDataError",
        "InvalidArgumentError",
        "InvalidFileError",
        "PolarimetryError",
        "PolarimetryWarning",
        "UnsupportedOperationError",
    ],
    "events.eventlist": ["PolarimetricEventList"],
    "events.polarization": ["Polarization"],
    "angles.crossspectrum": ["PolarimetricAveragedCrossspectrum"],
    "lags.spectrum": ["PolarimetricLagSpectrum"],
    "angles.lightcurves": ["PhiBandLightcurves"],
    "lags.limits": ["AmplitudeLimits"],
    "angles.curves": ["PhiCurves"],
    "angles.spectrum": ["PhiSpectrum"],
    "fourier.segments": ["log_freq_edges"],
    "angles.sine_test": ["SineTest"],
    "ixpe.level15.make": ["make_level15", "make_level15_folder"],
    "ixpe.level15.report": ["Level15Report"],
    "pulse.ephemeris": ["Ephemeris"],
    "pulse.model": ["PulseModel"],
    "pulse.orbit": ["BinaryOrbit"],
    "pulse.profile": ["ConstancyTest", "PulseProfile"],
    "simulator.archive": ["write_observation"],
    "simulator.instrument": ["Instrument"],
    "simulator.observation": ["simulate_observation"],
    "simulator.planning": ["ExposurePlan"],
    "simulator.reinjection.redraw": ["reinject"],
    "simulator.sampler": ["sample_phi"],
    "simulator.reinjection.shuffle": ["ShuffleTest", "shuffle_test"],
    "simulator.sources": ["FoldedPulsar", "TwoComponentSource", "VariableSource"],
    "simulator.reinjection.study": ["ReinjectionScenario", "ReinjectionStudy", "reinjection_study"],
    "simulator.variability": ["QPO", "BroadbandNoise", "Pulsation"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOME)

if TYPE_CHECKING:
    from .angles.crossspectrum import (
        PolarimetricAveragedCrossspectrum as PolarimetricAveragedCrossspectrum,
    )
    from .angles.curves import PhiCurves as PhiCurves
    from .angles.lightcurves import PhiBandLightcurves as PhiBandLightcurves
    from .angles.sine_test import SineTest as SineTest
    from .angles.spectrum import PhiSpectrum as PhiSpectrum
    from .events.eventlist import PolarimetricEventList as PolarimetricEventList
    from .events.polarization import Polarization as Polarization
    from .exceptions import InsufficientDataError as InsufficientDataError
    from .exceptions import InvalidArgumentError as InvalidArgumentError
    from .exceptions import InvalidFileError as InvalidFileError
    from .exceptions import PolarimetryError as PolarimetryError
    from .exceptions import PolarimetryWarning as PolarimetryWarning
    from .exceptions import UnsupportedOperationError as UnsupportedOperationError
    from .fourier.segments import log_freq_edges as log_freq_edges
    from .ixpe.level15.make import make_level15 as make_level15
    from .ixpe.level15.make import make_level15_folder as make_level15_folder
    from .ixpe.level15.report import Level15Report as Level15Report
    from .lags.limits import AmplitudeLimits as AmplitudeLimits
    from .lags.spectrum import PolarimetricLagSpectrum as PolarimetricLagSpectrum
    from .pulse.ephemeris import Ephemeris as Ephemeris
    from .pulse.model import PulseModel as PulseModel
    from .pulse.orbit import BinaryOrbit as BinaryOrbit
    from .pulse.profile import ConstancyTest as ConstancyTest
    from .pulse.profile import PulseProfile as PulseProfile
    from .simulator.archive import write_observation as write_observation
    from .simulator.instrument import Instrument as Instrument
    from .simulator.observation import simulate_observation as simulate_observation
    from .simulator.planning import ExposurePlan as ExposurePlan
    from .simulator.reinjection.redraw import reinject as reinject
    from .simulator.reinjection.shuffle import ShuffleTest as ShuffleTest
    from .simulator.reinjection.shuffle import shuffle_test as shuffle_test
    from .simulator.reinjection.study import ReinjectionScenario as ReinjectionScenario
    from .simulator.reinjection.study import ReinjectionStudy as ReinjectionStudy
    from .simulator.reinjection.study import reinjection_study as reinjection_study
    from .simulator.sampler import sample_phi as sample_phi
    from .simulator.sources import FoldedPulsar as FoldedPulsar
    from .simulator.sources import TwoComponentSource as TwoComponentSource
    from .simulator.sources import VariableSource as VariableSource
    from .simulator.variability import QPO as QPO
    from .simulator.variability import BroadbandNoise as BroadbandNoise
    from .simulator.variability import Pulsation as Pulsation


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
