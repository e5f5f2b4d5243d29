"""Read a cross spectrum back from HENDRICS' formats, unless HENDRICS has spoilt its bands."""

import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from stingray.fourier import normalize_periodograms

from ..exceptions import InvalidFileError
from ..ixpe.discovery import HENDRICS_SUFFIXES
from ..storage import migrations


def load_attributes(path: Path, fmt: str | None) -> dict[str, Any]:
    """The attributes in a HENDRICS file or a pickle."""
    from hendrics.io import load_pds

    try:
        if fmt is None and path.suffix in HENDRICS_SUFFIXES:
            state = vars(load_pds(str(path), nosub=True))
        else:
            state = vars(pickle.loads(path.read_bytes()))
        version = json.loads(state["record_json"])["format_version"]
    except Exception as error:  # pickle and netCDF raise many kinds for a damaged file
        raise InvalidFileError(
            f"{path} is damaged, or is not a polarimetric cross spectrum"
        ) from error
    migrations.check_version(path, version)
    if len(state["band_unnorm_power"]) != len(state["freq"]):
        raise InvalidFileError(f"{path} was rebinned without its angle bands; read the original")
    state = {k: np.ma.getdata(v) if np.ma.isMaskedArray(v) else v for k, v in state.items()}
    if _was_summed(state):
        raise InvalidFileError(
            f"{path} is a sum by HENsumfspec, which keeps the angle bands of the first file alone; "
            "give all the event files to one run instead"
        )
    return state


def _was_summed(state: dict[str, Any]) -> bool:
    """HENDRICS then adds the numbers of segments, and averages the normalised power alone."""
    n_ph = np.sqrt(state["nphots1"] * state["nphots2"])
    expected = normalize_periodograms(
        state["unnorm_power"],
        state["dt"],
        state["n"],
        n_ph / state["n"],
        n_ph=n_ph,
        norm=state["norm"],
    )
    most_segments = np.diff(state["gti"]).sum() / state["segment_size"]
    # A linear rebinning widens df, and a logarithmic one counts its frequencies in k.
    frequencies_in_bin = state["df"] * state["segment_size"] * state["k"]
    if np.any(state["m"] > (most_segments + 1e-3) * frequencies_in_bin):
        return True
    return not np.allclose(state["power"], expected, rtol=1e-5, atol=1e-5 * np.abs(expected).max())
