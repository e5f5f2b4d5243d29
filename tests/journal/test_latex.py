"""Tables for a journal."""

import re
import warnings

import numpy as np
import pytest
from astropy.io import ascii
from hypothesis import given, settings
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry.caveats import held
from stingray_polarimetry.journal import numbers
from stingray_polarimetry.journal.text import escape

from .. import forward
from ..released import freeze
from ..released.test_stored import stored_variant, variant_names

QUICK = settings(max_examples=100, deadline=None, derandomize=True)
AWKWARD = "[a] 50% & $5_#{x} \\input{y} ~^ <é> α 日\n*"


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (numbers.measured(0.82713, 0.119), r"$0.83 \pm 0.12$"),
        (numbers.measured(0.82713, 0.367), r"$0.8 \pm 0.4$"),
        (numbers.measured(12.345, 0.97), r"$12.3 \pm 1.0$"),
        (numbers.measured(-0.004, 0.5), r"$0.0 \pm 0.5$"),
        (numbers.measured(123456, 2345), r"$123500 \pm 2300$"),
        (numbers.measured(0.80794751, 2e-7), r"$0.80794751 \pm 0.00000020$"),
        (numbers.measured(-1.42e-11, 5e-13), r"$(-1.42 \pm 0.05) \times 10^{-11}$"),
        (numbers.measured(np.nan, 1), r"\ldots"),
        (numbers.lopsided(10, 9.2, 13.14), r"$10.0^{+3.1}_{-0.8}$"),
        (numbers.limit(3.401), "$< 3.5$"),
        (numbers.limit(3.499, is_upper=False), "$> 3.4$"),
        (numbers.p_value(1.234e-7), r"$1.2 \times 10^{-7}$"),
        (numbers.plain(200.0), "$200$"),
    ],
)
def test_digits_follow_the_error(cell, expected):
    assert cell == expected


def numbers_in(cell):
    body, _, power = cell.strip("$").partition(r"\times 10^")
    return [float(one) * 10 ** int(power.strip("{}") or 0) for one in re.findall(r"-?[\d.]+", body)]


@QUICK
@given(st.floats(-1e9, 1e9), st.floats(-12, 8))
def test_rounding_loses_little_beside_the_error_and_a_limit_never_falls(value, log_error):
    error = 10**log_error
    shown, shown_error = numbers_in(numbers.measured(value, error))
    assert shown == pytest.approx(value, abs=0.15 * error, rel=1e-14)
    assert shown_error == pytest.approx(error, rel=0.15)
    assert 1 - 1e-12 <= numbers_in(numbers.limit(error))[0] / error < 1.11


@QUICK
@given(st.text())
def test_no_text_is_left_for_latex_to_act_on(text):
    known = r"\\text(backslash|asciitilde|asciicircum)\{\}|\\[&%$#_{}]|\$[^$]+\$|\{[\[\]*]\}"
    rest = re.sub(known + r"""|\\[`'^~"v]\{\w\}""", "", escape(text))
    assert rest.isascii() and rest.isprintable() and not set(rest) & set("\\&%$#_{}~^[]")


def rows_of(result):
    """The cells, as astropy's own reader finds them."""
    table = ascii.read(result.to_latex(), format="latex", guess=False)
    return [dict(zip(table.colnames, map(str, row), strict=True)) for row in table]


def test_bins_are_in_per_cent_and_degrees_and_a_weak_one_is_a_limit():
    time = np.linspace(0, 100, 40_000)
    modulation = np.where(time < 50, 0.2, 0)
    phi = sp.sample_phi(modulation * np.cos(1), modulation * np.sin(1), rng=1)
    events = sp.PolarimetricEventList(time, phi=phi, mu=0.5)
    binned = sp.BinnedPolarization(events, "time", [0, 50, 100])
    units, strong, weak = rows_of(binned)
    assert (units["PD"], units["PA"], weak["Time"]) == (r"(\%)", "(deg)", "$50$--$100$")
    assert numbers_in(strong["PD"]) == pytest.approx([40, 2], rel=0.12)
    assert numbers_in(strong["PA"]) == pytest.approx([28.6, 1.4], rel=0.12)
    assert weak["PD"] == numbers.limit(100 * binned.pd_limit[1]) and weak["PA"] == r"\ldots"
    _, mean = rows_of(events.select(time=(50, 100)).polarization())
    assert (mean["PD"], mean["PA"]) == (weak["PD"], r"\ldots")


def test_amplitudes_that_are_not_detected_are_limits_at_the_confidence_asked_for():
    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.4, pa_rms=0.15, pa_lag=1)
    events = sp.simulate_observation(source, 1000, 200, rng=1)
    lags = sp.PolarimetricLagSpectrum(events, [0.9, 1.1], 1 / 16, 16)
    _, row = rows_of(lags)
    assert row["PD rms"].startswith("$<") and "PD lag" not in row
    assert numbers_in(row["PA lag"]) == pytest.approx(
        np.degrees([lags.pa_lag[0], lags.pa_lag_err[0]]), abs=0.6
    )
    limit = numbers.limit(100 * lags.upper_limit(0.9).pd_rms[0])
    assert limit in lags.to_latex(confidence=0.9) and limit != row["PD rms"]


def fit_of_own_function():
    def model(time, my_pd, tiny, **others):
        return my_pd + tiny**2 * time, others[AWKWARD] + 0 * time

    errors = np.full(5, 0.01)
    table = {"time": np.arange(5.0), "q": 0.2 + 0 * errors, "u": 0 * errors}
    with warnings.catch_warnings(action="ignore"):
        table |= {"q_err": errors, "u_err": errors}
        return sp.PolarizationFit(table, model, start={"my_pd": 0.1, "tiny": (0, 1), AWKWARD: 0})


def test_a_fit_has_its_limits_and_warnings_and_escapes_names():
    fit = fit_of_own_function()
    cells = {row["Parameter"]: row["Value"] for row in rows_of(fit)}
    assert cells["tiny"].startswith("$<") and "my PD" in cells
    assert r"\input" not in fit.to_latex() and r"50\% \&" in fit.to_latex()
    assert fit.to_latex().startswith("% Warning: ")


def stored_results():
    """Every kind and variant of result that has a table, without the cost of making them."""
    for folder in (freeze.STORED / "release_0.2.0", freeze.STORED / "fits_3"):
        yield from (stored_variant(folder, name) for name in variant_names(folder))
    for path in sorted(max(freeze.STORED.glob("format_*")).glob("[A-Z]*.fits")):
        if hasattr(getattr(sp, path.stem, None), "to_latex"):
            yield getattr(sp, path.stem).read(path)


def test_every_table_is_narrow_and_has_no_nan():
    results = [result for result in stored_results() if hasattr(result, "to_latex")]
    assert len({type(result) for result in results}) >= 14
    for result in results:
        assert len(rows_of(result)[0]) <= 8
        assert not re.search(r"\b(nan|inf)\b", result.to_latex().partition("tabular")[2], re.I)


def test_captions_tell_of_no_pulse_and_of_a_correction_for_dead_time():
    events = forward.observe(1, rate=50, dead_time=1e-3)
    with held():
        assert "No pulse stands out" in sp.PulseSearch(events, (1.1, 1.9)).to_latex()
        for corrected in (False, True):
            lags = sp.PolarimetricLagSpectrum(
                events, (0.9, 1.1), dt=1 / 16, segment_size=8, correct_deadtime=corrected
            )
            assert ("corrected for dead time" in lags.to_latex()) == corrected
