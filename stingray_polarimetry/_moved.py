"""Keep the module paths of earlier releases resolving, since pickles name them."""

import functools
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_NOW_AT: dict[str, str] = {
    "ixpe.level15_report": "ixpe.level15.report",
    "fourier.angle_bands": "angles.bands",
    "fourier.crossspectrum": "angles.crossspectrum",
    "fourier.lightcurves": "angles.lightcurves",
    "fourier.phi_curves": "angles.curves",
    "fourier.phi_spectrum": "angles.spectrum",
    "fourier.sine_test": "angles.sine_test",
    "fourier.lag_spectrum": "lags.spectrum",
    "fourier.limits": "lags.limits",
    "simulator.shuffle": "simulator.reinjection.shuffle",
    "simulator.study": "simulator.reinjection.study",
    "models.comparison": "fitting.comparison",
    "models.fit": "fitting.fit",
    "pulse.ephemeris": "timing.ephemeris",
    "pulse.orbit": "timing.orbit",
}


class _Finder:
    """Imports an old path as a module that passes every name on to the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        moved = package == __package__ and rest in _NOW_AT
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(f".{_NOW_AT[module.__name__.partition('.')[2]]}", __package__)
        vars(module)["__getattr__"] = functools.partial(getattr, home)


def install() -> None:
    """Be asked last, once no real module has the name."""
    sys.meta_path.append(_Finder())
