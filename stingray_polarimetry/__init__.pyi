from .angles.crossspectrum import (
    PolarimetricAveragedCrossspectrum as PolarimetricAveragedCrossspectrum,
)
from .angles.curves import PhiCurves as PhiCurves
from .angles.lightcurves import PhiBandLightcurves as PhiBandLightcurves
from .angles.sine_test import SineTest as SineTest
from .angles.spectrum import PhiSpectrum as PhiSpectrum
from .binned.constancy import ConstancyTest as ConstancyTest
from .binned.polarization import BinnedPolarization as BinnedPolarization
from .campaign.agreement import AgreementTest as AgreementTest
from .campaign.stack import StackedAmplitudes as StackedAmplitudes
from .campaign.stack import stack as stack
from .events.eventlist import PolarimetricEventList as PolarimetricEventList
from .events.polarization import Polarization as Polarization
from .exceptions import InsufficientDataError as InsufficientDataError
from .exceptions import InvalidArgumentError as InvalidArgumentError
from .exceptions import InvalidFileError as InvalidFileError
from .exceptions import PolarimetryError as PolarimetryError
from .exceptions import PolarimetryWarning as PolarimetryWarning
from .exceptions import UnsupportedOperationError as UnsupportedOperationError
from .fitting.comparison import ModelComparison as ModelComparison
from .fitting.fit import PolarizationFit as PolarizationFit
from .fourier.segments import log_freq_edges as log_freq_edges
from .ixpe.level15.make import make_level15 as make_level15
from .ixpe.level15.make import make_level15_folder as make_level15_folder
from .ixpe.level15.report import Level15Report as Level15Report
from .lags.incoherent import StokesPowerspectrum as StokesPowerspectrum
from .lags.limits import AmplitudeLimits as AmplitudeLimits
from .lags.spectrum import PolarimetricLagSpectrum as PolarimetricLagSpectrum
from .pulse.model import PulseModel as PulseModel
from .pulse.profile import PulseProfile as PulseProfile
from .qpo.components import FluxComponents as FluxComponents
from .qpo.polarization import ComponentPolarization as ComponentPolarization
from .qpo.waveform import QPOWaveform as QPOWaveform
from .simulator.archive import write_observation as write_observation
from .simulator.changes import ChangingSource as ChangingSource
from .simulator.instrument import Instrument as Instrument
from .simulator.observation import simulate_observation as simulate_observation
from .simulator.planning import ExposurePlan as ExposurePlan
from .simulator.qpo import QPOSource as QPOSource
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
from .timing.ephemeris import Ephemeris as Ephemeris
from .timing.orbit import BinaryOrbit as BinaryOrbit

__version__: str
