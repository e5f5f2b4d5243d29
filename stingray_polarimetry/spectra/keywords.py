"""What a spectrum's header says of its observation, its bin and its live time."""

import numpy as np

from ..events.observation import Observation
from .bins import Binning
from .measure import Spectra
from .ogip import Keywords


def of_observation(observation: Observation, grey_filter: bool) -> Keywords:
    """The keywords that all the spectra share."""
    whole_days, fraction = divmod(observation.mjdref, 1)
    keywords: Keywords = {
        "TELESCOP": "IXPE",
        "INSTRUME": "GPD",
        "FILTER": "GRAY" if grey_filter else "NONE",
        "STOKESWT": "NEFF" if observation.columns.weight.size else "NONE",
        "MJDREFI": int(whole_days),
        "MJDREFF": fraction,
        "TIMEUNIT": "s",
        "TIMESYS": "TDB" if observation.barycentric else "TT",
        "TIMEREF": _plain(observation.state.time_frame.upper()),
        "TSTART": float(observation.gti[0, 0]),
        "TSTOP": float(observation.gti[-1, 1]),
    }
    if observation.state.angle_frame:
        keywords["DEROTATE"] = True
    else:
        keywords["POLCCONV"] = "IAU"
    record = observation.provenance
    if record.get("obs_id"):
        keywords["OBS_ID"] = _plain(" ".join(map(str, record["obs_id"])))
    if record.get("position"):
        keywords["RA_OBJ"], keywords["DEC_OBJ"] = map(float, record["position"])
    return keywords


def of_bin(observation: Observation, binning: Binning, index: int) -> Keywords:
    """The variable that was binned, and this bin's edges in its own unit."""
    if binning.variable is None:
        return {}
    edges = binning.axis.edges[index : index + 2]
    keywords: Keywords = {"BINNEDBY": binning.variable}
    keywords["BIN_LOW"], keywords["BIN_HIGH"] = edges.tolist()
    if binning.variable == "time":
        span = np.clip(edges, observation.gti[0, 0], observation.gti[-1, 1])
        keywords["TSTART"], keywords["TSTOP"] = span.tolist()
    return keywords


def of_exposure(spectra: Spectra, cell: tuple[int, int], knows_dead_time: bool) -> Keywords:
    """The times and the area of one (bin, detector)."""
    good_time = float(spectra.good_time[cell])
    live_time = float(spectra.live_time[cell])
    return {
        "EXPOSURE": live_time,
        "LIVETIME": live_time,
        "ONTIME": good_time,
        "DEADC": live_time / good_time,
        "DEADAPP": knows_dead_time,
        "BACKSCAL": float(spectra.area[cell]),
        "TOTCTS": int(spectra.counts[cell].sum()),
    }


def _plain(text: str) -> str:
    """As much of some text as one card can hold."""
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text[:60])
