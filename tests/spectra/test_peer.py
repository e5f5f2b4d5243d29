"""Against ixpeobssim, on its own simulation."""

import numpy as np
import pytest
from astropy.io import fits

import stingray_polarimetry as sp

from .. import obssim
from . import peer
from .test_spectra import read

pytestmark = pytest.mark.chain


@pytest.mark.filterwarnings("ignore:the modulation factor is known")
def test_the_spectra_equal_those_of_xpbin(obssim_files, tmp_path):
    paths = [tmp_path / path.name for path in obssim_files]
    rng = np.random.default_rng(1)
    for original, path in zip(obssim_files, paths, strict=True):
        # Its own weights are all 1. xpbin keeps a running sum in the precision of their column,
        # and a single one can spoil its sparse channels by tens of per cent.
        with fits.open(original) as hdus:
            table = hdus["EVENTS"]
            weights = fits.Column("W_MOM", "D", array=rng.uniform(0.05, 1, len(table.data)))
            columns = [weights if one.name == "W_MOM" else one for one in table.columns]
            hdus["EVENTS"] = fits.BinTableHDU.from_columns(columns, table.header)
            hdus.writeto(path)
    peer.whole(paths)
    for scheme in ("plain", "weighted"):
        events = sp.PolarimetricEventList.from_ixpe(
            paths, energy_range=None, weighted=scheme == "weighted"
        )
        sp.write_spectra(events, tmp_path / scheme)
        for detector, path in enumerate(paths, start=1):
            for stokes in "IQU":
                ours, header = read(tmp_path / f"{scheme}_du{detector}_{stokes}.pha")
                name = path.with_name(f"{path.stem}_{scheme}_{stokes}.fits")
                theirs, their_header = fits.getdata(name, "SPECTRUM", header=True)
                for column in ("CHANNEL", "RATE", "STAT_ERR"):
                    np.testing.assert_allclose(ours[column], theirs[column], rtol=1e-5)
                assert header["EXPOSURE"] == pytest.approx(their_header["EXPOSURE"], rel=1e-5)
                for key in ("RESPFILE", "ANCRFILE", "XFLT0001", "DETNAM"):
                    assert header[key] == their_header[key]


def test_a_bins_live_time_is_the_one_that_was_simulated(obssim_files, tmp_path):
    """Each of ixpeobssim's events has the live microseconds since the one before."""
    events = sp.PolarimetricEventList.from_ixpe(obssim_files)
    spin = sp.Ephemeris(obssim.epoch(obssim_files), obssim.FREQUENCY)
    sp.write_spectra(events, tmp_path / "a", bins=sp.PulseProfile(events, spin, 4))
    rows = fits.getdata(obssim_files[0], "EVENTS")
    dead_after = np.diff(rows["TIME"]) - 1e-6 * rows["LIVETIME"][1:]
    in_one_gti = dead_after < 0.01
    phase_bin = (4 * spin.phase(rows["TIME"][:-1].astype(float))).astype(int)
    truth = np.bincount(phase_bin[in_one_gti], dead_after[in_one_gti])
    headers = [read(tmp_path / f"a_bin0{i}_du1_I.pha")[1] for i in range(4)]
    assert truth.max() > 1.5 * truth.min()
    dead = [header["ONTIME"] - header["EXPOSURE"] for header in headers]
    np.testing.assert_allclose(dead, truth, rtol=0.02)
