"""From events to the files of a spectro-polarimetric fit."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from .. import gti as gtis
from ..binned.axes import channel_axis, detector_axis
from ..binned.polarization import BinnedPolarization
from ..caveats import warn
from ..events.cube import stokes_cube
from ..events.eventlist import PolarimetricEventList
from ..events.io.foreign import is_ixpe
from ..events.observation import Observation
from ..exceptions import InvalidArgumentError, UnsupportedOperationError
from ..ixpe import mission
from ..ixpe.calibration.responses import Responses, Setup, find_responses
from ..ixpe.eventfile import header_of
from ..pulse.profile import PulseProfile
from ..storage.tables import input_files
from ..support import checks
from ..support.files import PathLike, Paths
from . import channels, files, keywords, ogip
from .bins import binning_of, check_kind, has_off_pulse
from .layout import Layout
from .measure import measure

MAX_FILES = 5000
_SLIGHT_DEAD_TIME = 0.01  # of the good time
_MOST_OF_THE_TIME = 0.9


def write_spectra(
    events: PolarimetricEventList,
    basename: PathLike,
    *,
    bins: BinnedPolarization | PulseProfile | None = None,
    arf: Paths | None = None,
    mrf: Paths | None = None,
    rmf: Paths | None = None,
) -> list[Path]:
    """Write each detector's I, Q and U spectra as OGIP files, for XSPEC or Sherpa.

    The files are ``NAME_du1_I.pha`` and so on, with ``NAME_du1_I_bkg.pha`` for a background, and
    ``NAME.xcm``, which loads them in XSPEC. With ``bins``, NAME is followed by ``_bin00`` and so
    on. They all appear, or none does. Channels outside the events' energies are marked bad.

    Parameters
    ----------
    events : PolarimetricEventList
        Their track weights and background apply, if they have any.
    basename : path
        The start of each file's path, in a folder that exists.
    bins : BinnedPolarization or PulseProfile, optional
        Made from these events. Each bin gets its own spectra and live time, up to 5,000 files in
        all. A fold's ``off_pulse`` range is the background of every bin, in place of any region.
        Its ``energy_edges`` play no part, and bins of energy are refused.
    arf, mrf, rmf : path or list of paths, optional
        The effective area, the modulation response and the response matrix: one file, or one for
        each detector, which are matched by DETNAM. By default they are those beside the events'
        modulation factor, for the same detector, date, weighting and filter. Those are for a
        point source on axis, with no correction for the size of the region.

    Returns
    -------
    list of pathlib.Path
        The files written.

    Examples
    --------
    >>> import tempfile, warnings
    >>> import stingray_polarimetry as sp
    >>> events = sp.simulate_observation(sp.VariableSource(sp.Pulsation(1.0)), 1000, 10, rng=1)
    >>> with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
    ...     paths = sp.write_spectra(events.select(detectors=1), f"{folder}/toy")
    >>> [path.name for path in paths]
    ['toy_du1_I.pha', 'toy_du1_Q.pha', 'toy_du1_U.pha', 'toy.xcm']
    """
    # 1. Check the arguments, and lay the bins over the events.
    checks.instance("events", events, PolarimetricEventList)
    base = files.checked_basename(basename)
    check_kind(bins)
    if events.mission and not is_ixpe(events.mission, events.header):
        raise UnsupportedOperationError(
            f"spectra have IXPE's channels and keywords, but these events are of {events.mission}"
        )
    observation = Observation.of(
        channels.with_channel_energies(events), subtract=not has_off_pulse(bins)
    )
    header = header_of(events)
    detectors = detector_axis(observation).center.tolist()
    _check_file_count(observation, bins, len(detectors))
    _check_events(observation, detectors, header)
    binning = binning_of(observation, bins)

    # 2. Find the responses.
    setup = Setup(
        mjd=observation.mjdref + observation.gti[0, 0] / 86400,
        weighted=observation.columns.weight.size > 0,
        grey_filter=mission.is_behind_grey_filter(header),
    )
    given = {"arf": arf, "mrf": mrf, "rmf": rmf}
    responses = find_responses(detectors, given, observation.provenance, setup)
    response_names, copies = _name_responses(responses, base)

    # 3. Sum the events.
    source, background = measure(observation, binning)
    selection = observation.provenance.get("selection", [])
    layout = Layout(
        observation=observation,
        detectors=detectors,
        is_good=channels.good_channels(_all_counts(observation), selection, events.pi is not None),
        shared=keywords.of_observation(observation, setup.grey_filter),
        response_names=response_names,
    )

    # 4. Write the files.
    contents = layout.contents(base.name, binning, source, background) | copies
    used = [path for own in responses.values() for path in own.values()]
    files.write_together(base.parent, contents, [*input_files(observation.provenance), *used])
    return [base.with_name(name) for name in contents]


def _check_file_count(
    observation: Observation, bins: BinnedPolarization | PulseProfile | None, n_detectors: int
) -> None:
    n_bins = 1 if bins is None else bins.edges.size - 1
    n_regions = 2 if observation.has_background else 1
    n_files = n_bins * (len(ogip.STOKES) * n_detectors * n_regions + 1)
    if n_files > MAX_FILES:
        raise InvalidArgumentError(
            f"{n_bins:,} bins would make {n_files:,} files, past the limit of {MAX_FILES:,}; use "
            "fewer bins"
        )


def _check_events(observation: Observation, detectors: list[int], header: fits.Header) -> None:
    """Refuse events whose exposure is unknown, and warn of what else a fit would get wrong."""
    state = observation.state
    if state.cut_in_phase:
        raise UnsupportedOperationError(
            "these events were cut in phase by a tool that left their GTIs as they were, so their "
            "exposure is unknown; read the uncut files, and give a PulseProfile as bins"
        )
    if state.angle_frame:
        warn(
            "derotated_spectra",
            "the events are derotated, so a fit of these spectra gives PA from the fitted angle, "
            "and not from north",
        )
    if unknown := [f"DU{number}" for number in detectors if number not in state.live_fraction]:
        warn(
            "live_time_unknown",
            f"the dead time of {', '.join(unknown)} is unknown, so EXPOSURE is the good time and a "
            "bright source's flux is low; give live_fraction (DEADC) to PolarimetricEventList",
        )
        return
    dead_fraction = 1 - min(state.live_fraction[number] for number in detectors)
    on_time = header.get("ONTIME")
    is_a_part = isinstance(on_time, int | float) and (
        gtis.exposure(observation.gti) < _MOST_OF_THE_TIME * on_time
    )
    if is_a_part and dead_fraction > _SLIGHT_DEAD_TIME:
        warn(
            "live_time_of_whole",
            f"these events are a part of an observation, and have the whole one's dead time of "
            f"{dead_fraction:.1%}, which is wrong if that part is brighter or fainter; give all "
            "the events, and choose the part with bins",
        )


def _all_counts(observation: Observation) -> np.ndarray:
    """The source region's events in all the good time, as (detector, channel)."""
    axes = (detector_axis(observation), channel_axis(observation, channels.EDGES))
    counts = stokes_cube(observation, *axes).sums.n_events
    if n_outside := observation.count_source_events() - int(counts.sum()):
        warn("events_left_out", f"left out {n_outside:,} events that are in none of the channels")
    return counts


def _name_responses(
    responses: dict[int, Responses], base: Path
) -> tuple[dict[int, dict[str, str]], dict[str, bytes]]:
    """What the headers call each detector's responses, and the copies that must be written."""
    names: dict[int, dict[str, str]] = {detector: {} for detector in responses}
    copies = {}
    for detector, own in responses.items():
        for kind, path in own.items():
            name, content = files.name_for_xspec(path, base)
            names[detector][kind] = name
            if content is not None:
                copies[name] = content
    return names, copies
