"""However a table is saved or spelt, it gives the same numbers, or a message with the cause."""

import datetime
import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.table import QTable, Table
from astropy.time import Time, TimeDelta

from stingray_polarimetry.exceptions import PolarimetryError
from stingray_polarimetry.support import checks
from stingray_polarimetry.tables.reader import UserTable

MJDREF = 57754.00080074074074  # 2017-01-01T00:00:00 UTC, with no leap second since
SECONDS = np.array([3600.0, 9000.0, 86400.0])
DATES = np.datetime64("2017-01-01") + SECONDS.astype("m8[s]")
PD = [0.015, 0.0225, 0.03]
TEXT = "Time [h],PD (%)\n1,1.5\n2.5,2.25\n24,3\n"


def read(data):
    table = UserTable(data, {"time": [], "pd": []})
    return table["time"].seconds(MJDREF), table["pd"].to("")


def assert_right(data):
    time, pd = read(data)
    np.testing.assert_allclose(time, SECONDS, rtol=0, atol=1e-3)
    np.testing.assert_allclose(pd, PD)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time", DATES),
        ("time", DATES.astype("M8[ns]")),
        ("time", DATES.tolist()),
        ("time", DATES.astype(str)),
        ("time", ["2017-01-01T02:00+01:00", "2017-01-01 02:30:00Z", "2017-01-02"]),
        ("time", Time(DATES)),
        ("time", Time(DATES).tai),
        ("time", list(Time(DATES).tt)),
        ("time", TimeDelta(SECONDS * units.s)),
        ("time", SECONDS.astype("m8[s]").astype("m8[ns]")),
        ("time", [datetime.timedelta(seconds=one) for one in SECONDS]),
        ("time", SECONDS / 3600 * units.h),
        ("time_ks", SECONDS / 1000),
        ("Time (days since the start)", SECONDS / 86400),
        ("MJD", MJDREF + SECONDS / 86400),
        ("MJD (UTC)", 57754 + SECONDS / 86400),
        ("MJD - 57000", MJDREF - 57000 + SECONDS / 86400),
        ("JD", MJDREF + 2400000.5 + SECONDS / 86400),
        ("time", Table.Column(MJDREF + SECONDS / 86400, unit="MJD")),
    ],
)
def test_every_spelling_of_time_gives_the_same_seconds(heading, cells):
    assert_right({heading: cells, "pd": PD})


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace(",", ";").replace(".", ",").encode(),
        ("# " + TEXT.replace(",", "   ")).encode(),
        ("Table 1: PD against time, 2-8 keV\n\n# a note\n" + TEXT + ",\nSource: us\n").encode(),
        b"time,pd\nh,%\n1,1.5\n\n2.5,2.25\n24,3",
        b'time,pd\n"3,600.0",1.5%\n9000,2.25%\n8.64E4,3%',
        gzip.compress(TEXT.encode(), mtime=0),
    ],
)
def test_text_files(content, tmp_path):
    (tmp_path / "a.csv").write_bytes(content)
    assert_right(tmp_path / "a.csv")


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits"])
@pytest.mark.parametrize("time", [Time(DATES), SECONDS / 86400 * units.d])
def test_astropys_files(name, time, tmp_path):
    QTable({"time": time, "PD (%)": 100 * np.array(PD)}).write(tmp_path / name)
    assert_right(str(tmp_path / name))


def test_data_frames():
    pandas = pytest.importorskip("pandas")
    dates = pandas.DatetimeIndex(DATES).tz_localize("UTC").tz_convert("Asia/Tokyo")
    assert_right(pandas.DataFrame({"pd": PD}, index=dates))
    assert_right(pandas.DataFrame({"time": dates, "pd": pandas.array(PD, dtype="Float64")}))
    assert_right(pandas.DataFrame({"pd": PD}, index=pandas.to_timedelta(SECONDS, unit="s")))
    gaps = {"time": [dates[0], pandas.NaT], "pd": pandas.array([0.1, None], dtype="Float64")}
    np.testing.assert_allclose(read(pandas.DataFrame(gaps)), [[3600, np.nan], [0.1, np.nan]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("2.25", "<3.2"), r"PD \(%\) has '<3.2' in row 2, which is a limit"),
        (TEXT.replace("2.25", "2,25"), "line 3 has 3 cells"),
        (TEXT.replace("[h]", "[furlong]"), "unit 'furlong'"),
        (TEXT.replace("Time [h]", "MJD"), "not MJDs"),
        ("time;pd\n1,234;1\n2,345;1", "decimal mark is in doubt"),
        ("time,pd,PD\n1,1,2\n2,1,2", "keep only one"),
        ("1,2\n3,4", "no line names"),
        ("time,pd\n" + "1,2\n" * 10_001, "limit of 10,000"),
        ("0" * 20_000_001, "limit of 20 MB"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_refused_with_its_cause(text, cause, tmp_path):
    Path(tmp_path / "a.csv").write_text(text)
    with pytest.raises(PolarimetryError, match=cause):
        read(tmp_path / "a.csv")


def test_any_argument_takes_a_duration_and_no_date_passes_as_a_number():
    for hour in (np.timedelta64(1, "h"), datetime.timedelta(hours=1), TimeDelta(1 * units.h)):
        assert checks.positive("dt", hour, "s") == pytest.approx(3600)
        with pytest.raises(PolarimetryError, match="in keV"):
            checks.number("energy", hour, "keV")
    for dates in (DATES, list(DATES), Time(DATES)):
        with pytest.raises(PolarimetryError, match="not a date"):
            checks.array("time", dates, "s")
