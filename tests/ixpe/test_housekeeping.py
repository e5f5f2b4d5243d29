"""The orbit file in ``hk``, and the files' other columns."""

from pathlib import Path

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.ixpe.archive.housekeeping import orbit_files

from .. import products
from ..cli.test_commands import run
from ..conftest import needs


def test_the_latest_orbit_file_of_each_segment_is_found():
    names = ["1_all_orb_v01.fits.gz", "1_all_orb_v02.fits.gz", "1_all_orb_v02.fits"]
    names += ["2_all_orb_v01.fits.gz", "1_det1_att_v01.fits", "3_all_orb_v01.fits.gz.part"]
    Path("obs/hk").mkdir(parents=True)
    for name in names:
        Path(f"obs/hk/ixpe{name}").touch()
    found = orbit_files(["obs/event_l2/a.fits", "obs/b.fits", "elsewhere/event_l2/c.fits"])
    assert [path.name for path in found] == ["ixpe1_all_orb_v02.fits", "ixpe2_all_orb_v01.fits.gz"]


@needs("barycenter")
def test_commands_barycentre_with_the_orbit_file_unasked(capsys):
    products.observation("obs")
    assert run("events", "obs --barycenter -o earth.fits") == 0
    orbit = products.orbit_file("obs")
    assert run("events", "obs --barycenter -o found.fits") == 0
    assert run("events", f"obs --orbit {orbit} -o given.fits") == 0
    assert run("events", "obs -o local.fits") == 0
    earth, found, given, local = (
        sp.PolarimetricEventList.read(f"{name}.fits")
        for name in ("earth", "found", "given", "local")
    )
    np.testing.assert_array_equal(found.time, given.time)
    expected = products.spacecraft_delay(local.time)
    np.testing.assert_allclose(found.time - earth.time, expected, atol=1e-5)
    assert local.timeref == "local" and np.abs(expected).max() > 1e-3

    orbit.write_text("not a FITS file")
    capsys.readouterr()
    assert run("events", "obs --barycenter -o again.fits") == 0
    assert "is not used" in capsys.readouterr().err
    np.testing.assert_array_equal(sp.PolarimetricEventList.read("again.fits").time, earth.time)


def test_an_additional_column_stays_with_its_events_and_drops_none():
    for detector in (1, 2):
        rows = products.level2_rows(detector)
        rows["Pulse_Phase"] = rows["TIME"] % 1
        rows["Pulse_Phase"][5] = np.nan
        products.level2(products.level2_name("obs", detector), detector, rows)
    events = sp.PolarimetricEventList.from_ixpe("obs", additional_columns="pulse_phase")
    assert len(events) == len(sp.PolarimetricEventList.from_ixpe("obs"))
    known = np.isfinite(events.pulse_phase)
    assert (~known).sum() == 2
    np.testing.assert_array_equal(events.pulse_phase[known], events.time[known] % 1)
    with pytest.raises(sp.InvalidFileError, match="no PHASE column"):
        sp.PolarimetricEventList.from_ixpe("obs", additional_columns=["PHASE"])
    with pytest.raises(sp.InvalidArgumentError, match="its own use"):
        sp.PolarimetricEventList.from_ixpe("obs", additional_columns=["gti"])
