"""Draw every kind of figure, and judge it at the size that a journal prints."""

import functools
import io
import warnings

import matplotlib.pyplot as plt
import numpy as np

import stingray_polarimetry as sp
from stingray_polarimetry.angles.overview import draw_overview, peaks_of
from stingray_polarimetry.campaign.plots import draw_against_frequency, qpo_rows
from stingray_polarimetry.support import plotting

from .. import forward, legibility
from ..fitting.test_figures import SPIN, pulsar
from ..pulse import test_search, test_track
from ..qpo_model import ANALYSIS, Scene
from ..released import freeze
from ..released.test_stored import stored_variant, variant_names
from .harness import Row

LARGEST_PDF = 500_000  # bytes


def stored():
    """Every kind and variant of result in the stored files, by name."""
    results = {}
    for folder in (freeze.STORED / "release_0.2.0", freeze.STORED / "fits_3"):
        results |= {name: stored_variant(folder, name) for name in variant_names(folder)}
    for path in sorted(max(freeze.STORED.glob("format_*")).glob("[A-Z]*.fits")):
        if hasattr(getattr(sp, path.stem, None), "to_table"):
            results[path.stem] = getattr(sp, path.stem).read(path)
    return results


def laid_over(*draws):
    axes = None
    for draw in draws:
        axes = draw(axes)
    return axes


def of_stored(results):
    for name, result in results.items():
        for method in ("plot", "plot_qu"):
            if hasattr(result, method):
                yield f"{name}, {method}", getattr(result, method)
        if isinstance(result, sp.Polarization | sp.BinnedPolarization):
            yield f"{name}, contours", result.plot_contours
        elif isinstance(result, sp.PolarizationFit) and {"inclination", "tilt"} <= set(result.free):
            yield (
                f"{name}, excluded",
                functools.partial(result.plot_contours, "inclination", "tilt"),
            )
    for name in ("ComponentPolarization", "PolarimetricLagSpectrum", "StackedAmplitudes"):
        yield f"{name}, contours", results[name].plot_contours
    yield "contours of a walk", lambda: results["a walk"].plot_contours("rms", "timescale")
    by_energy = results["components by energy"]
    yield "components against energy", functools.partial(by_energy.plot, versus="energy")
    yield "campaign", lambda: draw_against_frequency([qpo_rows(by_energy, 0.99)], 0.99)


def of_folds():
    events = pulsar(1, 0.3)
    bands = sp.PulseProfile(events, SPIN, 12, energy_edges=[2, 3, 5, 8])
    joint = sp.PolarizationFit(bands, "rvm")
    folds = [sp.PulseProfile(pulsar(seed, 0.3 * seed), SPIN, 12) for seed in (1, 2)]
    fit = sp.PolarizationFit(folds[0], "rvm")
    yield "fold in bands", bands.plot
    yield "loops of bands", bands.plot_qu
    yield "joint fit", joint.plot
    yield "joint fit over its bands", lambda: joint.plot(bands.plot())
    six = sp.PulseProfile(events, SPIN, 12, energy_edges=[2, 2.5, 3, 3.5, 4, 5, 8])
    yield "joint fit of six", sp.PolarizationFit(six, "rvm").plot
    yield "two folds", lambda: laid_over(*(fold.plot for fold in folds))
    yield "corner of two", lambda: fit.plot_corner(names=fit.free[:2])
    yield "contours of a fit", lambda: fit.plot_contours("inclination", "obliquity")
    yield "corner of three", lambda: fit.plot_corner(names=fit.free[:3])
    apart = sp.PolarizationFit(bands, "rvm", shared=["inclination"])
    best = np.array([apart.values[name] for name in apart.free])
    chain = best + np.random.default_rng(1).normal(0, 0.01, (2000, best.size))
    yield "corner of a chain", lambda: apart.plot_corner(chain, names=apart.free[:8])
    yield "test of bands", bands.null_test().plot
    bins = [sp.BinnedPolarization(one, "time", 6) for one in (events, forward.observe(2))]
    yield "two sets of bins", lambda: laid_over(*(one.plot for one in bins))
    yield "contours of many bins", sp.BinnedPolarization(events, "energy", 8).plot_contours
    spectrum = sp.PolarimetricAveragedCrossspectrum(events, segment_size=4, dt=1 / 2048)
    yield "cospectrum", lambda: draw_overview(spectrum, peaks_of(spectrum))
    yield "light curve", lambda: events.peek(dt=0.01)


def of_others():
    events = test_search.arrivals(1, test_search.profile(0.005, 0.3, 0.2))
    yield "search", sp.PulseSearch(events, test_search.SLOW).plot
    binary = test_track.BINARY
    events = binary.observe(1, 40_000, test_track.GTI)
    yield "track", sp.PulseTrack(events, binary.ephemeris(off=2e-4)).plot
    events = Scene(1, swings={"qpo": (0, 0.06j)}).observe()
    flux = sp.FluxComponents(events, *ANALYSIS)
    bands = sp.ComponentPolarization(events, flux, energy_edges=[2, 2.5, 3, 4, 8])
    yield "components in four bands", bands.plot
    yield "precession in four bands", sp.PolarizationFit(bands, sp.Precession()).plot
    yield "emitter", sp.Emitter.atmosphere().plot
    if forward.DATA:
        yield "image", forward.cen_x3().peek


def gallery():
    """The name of each figure, and what draws it."""
    yield from of_stored(stored())
    yield from of_folds()
    yield from of_others()


def printed_width(figure):
    """In millimetres."""
    is_wide = figure.get_figwidth() == plotting.TWO_COLUMNS
    return legibility.TWO_COLUMNS if is_wide else legibility.ONE_COLUMN


def figures_in_print(trials):
    faults = {}
    sizes = []
    n_wide = 0
    with warnings.catch_warnings(action="ignore", category=sp.PolarimetryWarning):
        for name, draw in gallery():
            figure = plotting.figure_of(draw())
            width = printed_width(figure)
            n_wide += width == legibility.TWO_COLUMNS
            if found := legibility.faults(figure, width):
                faults[name] = found[0]
            pdf = io.BytesIO()
            figure.savefig(pdf, format="pdf", dpi=300)
            sizes.append(pdf.tell())
            plt.close(figure)
    found = f"{len(faults)} with a fault; {n_wide} need two columns"
    found += "".join(f"; {name}: {fault}" for name, fault in faults.items())
    yield Row("Figures are legible in print and in grey", len(sizes), found, not faults)
    found = f"at most {max(sizes) / 1000:.0f} kB"
    yield Row("Figures are small as PDF", len(sizes), found, max(sizes) < LARGEST_PDF)
