"""Tables as papers print them give the right fit, or a message that names the column."""

import os
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from astropy.time import Time

import stingray_polarimetry as sp

from ..conftest import needs_flight_data
from .test_accuracy import table_of
from .test_fit import quietly

MJDREF = 57754.00080074074074
TIME = 2e8 + 1e4 * (np.arange(12) + 0.5)
HOURS = (TIME - 2e8) / 3600
RATE = 1e-5
PA = RATE * (TIME - TIME.mean())
ONES = np.ones(12)
POLAR = {"time": TIME, "pd": 0.05 * ONES, "pd_err": 0.004 * ONES, "pa": PA}


def polar(without="", **columns):
    return {name: POLAR[name] for name in POLAR if name not in without.split()} | columns


def messages(table, model="rotation"):
    try:
        return " ".join(one.message for one in quietly(table, model).caveats)
    except sp.PolarimetryError as error:
        return str(error)


@pytest.mark.parametrize(
    "table",
    [
        polar("time", MJD=MJDREF + TIME / 86400),
        polar("time", tstart=TIME - 1, tstop=TIME + 1),
        polar(time=HOURS * units.h, time_low=HOURS - 1e-3, time_high=HOURS + 1e-3),
        polar(time=HOURS * units.h, time_low=TIME - 2e8 - 1, time_high=TIME - 2e8 + 1),
        polar("pd pd_err pa", PA_deg=np.degrees(PA))
        | {"PD (%)": 5 * ONES, "PD error (%)": 0.4 * ONES},
        polar(phase=np.linspace(0, 40, 12)),
    ],
)
def test_a_table_that_says_what_it_means_gives_the_rotation(table):
    fit = sp.PolarizationFit(table, "rotation")
    assert fit.values == pytest.approx({"pd": 0.05, "pa": 0, "rate": RATE}, rel=1e-5, abs=1e-7)
    assert not fit.caveats
    assert fit.compare(quietly(table, "constant"), rng=1, n_simulations=9).is_bound


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (polar(time=MJDREF + TIME / 86400), "'time [MJD]'"),
        (polar(time=HOURS), "'time [h]'"),
        (polar(time=np.float32(2e8 + 100 * HOURS)), "32-bit"),
        (polar(pd=0.8 * ONES, pd_err=0.2 * ONES), "'pd [%]'"),
        (polar(pd=5 * ONES), "'pd [%]'"),
        (polar(pa=np.linspace(1, 5, 12)), "'pa [deg]'"),
        (polar(pa=np.random.default_rng(1).normal(0, 2, 12)), "'pa [deg]'"),
        (polar(pa=ONES, pa_err=2.3 * ONES), "'pa [deg]'"),
        (polar(pa_err=0.04 * ONES), "pa_err is not used"),
        (
            polar(pd=5 * ONES * units.percent, pd_err=0.4 * ONES),
            "pd_err has no unit, and is read as per",
        ),
        (
            polar(time=HOURS * units.h, time_low=TIME - 1, time_high=TIME + 1),
            "each of them its unit",
        ),
        (polar(pd=np.r_[-99, POLAR["pd"][1:]]), "pd has -99"),
        (polar(time=np.r_[-999, TIME[1:]]), "time has -999"),
        (polar(pa=np.r_[-99, np.degrees(PA[1:])] * units.deg), "pa has -99"),
    ],
)
def test_an_implausible_column_is_named(table, words):
    assert words in messages(table)


def test_a_row_of_placeholders_is_left_out():
    table = {name: np.r_[values, -99] for name, values in POLAR.items()}
    assert quietly(table, "rotation").values["rate"] == pytest.approx(RATE)


def test_a_fits_arguments_take_dates_and_durations():
    table = table_of(np.where(TIME < 2e8 + 6e4, 0.2, 0.2j), time=TIME)
    date = np.datetime64("2017-01-01") + np.timedelta64(200_060_000, "s")
    for time in (date, str(date), Time(date), np.timedelta64(200_060_000_000, "ms")):
        fit = sp.PolarizationFit(table, "step", fixed={"time": time})
        assert fit.values["time"] == pytest.approx(2e8 + 6e4, abs=1e-3)
        assert fit.log_likelihood({"time": time}) == pytest.approx(0, abs=1e-6)
    either_side = date + np.array([-1, 1], "m8[s]")
    assert fit.predict(either_side)[1] == pytest.approx([0, np.pi / 4], abs=1e-6)
    with pytest.warns(sp.PolarimetryWarning, match="far from the data"):
        fit.predict([60069.5])


@pytest.mark.parametrize("before", [np.clip((58e3 - 1e4 * np.arange(12)) / 1e4, 0, 1), HOURS < 16])
def test_a_step_among_bare_centres_lies_between_two_of_them(before):
    """The rows are means over their bins, or else samples at their centres."""
    table = table_of(0.2 * before + 0.2j * (1 - before), time=TIME - 2e8)
    assert sp.PolarizationFit(table, "step").interval("time", 0.99) == pytest.approx((55e3, 65e3))


def test_a_waveform_is_refused_in_any_form(tmp_path):
    phase = np.arange(64) / 64
    wave = np.cos(2 * np.pi * phase)
    errors = dict.fromkeys(("flux_err", "pd_err", "pa_err"), np.full(64, 0.01))
    waveform = sp.QPOWaveform.__new__(sp.QPOWaveform)
    vars(waveform).update(errors, phase=phase, flux=1 + 0.1 * wave, pd=0.1 + 0.01 * wave)
    vars(waveform).update(pa=0.1 * wave, sigma=1.0, settings={}, provenance={})
    waveform.write(tmp_path / "a.fits")
    waveform.write(tmp_path / "a.ecsv")
    waveform.to_table().write(tmp_path / "a.csv")
    for data in (waveform, waveform.to_table(), *tmp_path.glob("a.*")):
        with pytest.raises(sp.InvalidArgumentError, match="amplitudes"):
            sp.PolarizationFit(data, "rvm")


def test_a_running_mean_is_told_from_independent_rows():
    noise = np.random.default_rng(1).normal(0, 0.004, (64, 2)) @ [1, 1j]
    for window, expected in ((1, False), (5, True)):
        value = 0.1 + np.convolve(noise, np.ones(window) / np.sqrt(window), "valid")
        fit = quietly(table_of(value, time=1e4 * np.arange(value.size)), "constant")
        assert ("rows_not_independent" in [one.code for one in fit.caveats]) == expected


@needs_flight_data
def test_gx13_turns_as_published_from_its_file_and_from_a_spreadsheets(tmp_path):
    path = Path(os.environ["STINGRAY_POLARIMETRY_DATA"]) / "gx13" / "gx13_02006801.csv"
    if not path.exists():
        pytest.skip("the table of GX 13+1 is not among the flight data")
    table = Table.read(path)
    table.remove_columns(["time_low", "time_high"])
    clean = quietly(table, "rotation")
    rates = np.arange(38, 46, 0.01)  # deg/day; Li et al. give 42 ± 4
    turned = np.exp(-2j * np.outer(np.radians(rates) / 86400, table["time"]))
    power = np.abs(turned @ np.asarray((table["q"] + 1j * table["u"]) / table["q_err"] ** 2))
    found = np.degrees(clean.values["rate"]) * 86400
    assert found == pytest.approx(rates[power.argmax()], abs=0.01)
    assert clean.chi2 == pytest.approx(156.3, abs=0.1)
    text = "GX 13+1\n\n" + path.read_text().replace(",", ";").replace(".", ",")
    (tmp_path / "a.csv").write_text(text, encoding="utf-16")
    assert quietly(tmp_path / "a.csv", "rotation").values == quietly(path, "rotation").values
