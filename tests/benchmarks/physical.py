"""A precession fit, against the analysis of the QPO that it follows."""

import functools

import matplotlib.pyplot as plt

import stingray_polarimetry as sp

from .analyses import black_hole
from .tools import DT, seconds


def fit_with_limit(found, model):
    fit = sp.PolarizationFit(found, model)
    fit.interval("tilt", 0.99)
    return fit


def exclusion_map(fit):
    fit.plot_contours("inclination", "tilt")
    plt.close("all")


def precession():
    """With every parameter free, a fit may take as long as the analysis, and its map 3 times."""
    events, _ = black_hole()

    def analysis():
        flux = sp.FluxComponents(events, DT, 16, silent=True)
        return sp.ComponentPolarization(events, flux, silent=True)

    found = analysis()
    baseline = seconds(analysis, 2, warm_up=False)
    yield "8.3 M: the analysis of a QPO", f"{baseline:.2f} s"
    emitters = {"no emitter": None, "an orbiting ring": sp.Emitter.atmosphere().orbiting(6, 20)}
    for name, emitter in emitters.items():
        fit = fit_with_limit(found, sp.Precession(emitter))
        works = {
            f"A precession fit with {name}, and its intervals": functools.partial(
                fit_with_limit, found, sp.Precession(emitter)
            ),
            "Its exclusion map": functools.partial(exclusion_map, fit),
        }
        for label, work in works.items():
            took = seconds(work, 2, warm_up=False)
            yield label, f"{took:.2f} s, **{took / baseline:.2f} times** the analysis"
