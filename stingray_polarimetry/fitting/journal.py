"""A fit as a table for a journal."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..journal import numbers
from ..journal.table import Column, JournalTable, sentence
from ..journal.text import escape
from ..models.parameter import Parameter
from .profiles import Profile
from .wording import Estimate, Form, display_unit

_NAMES = {"pd": "PD", "pa": "PA"}


def fit_for_journal(
    parameters: Sequence[Parameter],
    values: Mapping[str, float],
    errors: Mapping[str, float],
    profiles: Mapping[str, Profile],
    goodness: tuple[float, int],
    sentences: Sequence[str],
) -> JournalTable:
    """A row for each parameter, and one for χ² and its degrees of freedom."""
    names = []
    cells = []
    for one in parameters:
        unit = display_unit(one)[1]
        names.append(escape(f"{_label(one)} ({unit})" if unit else _label(one)))
        cells.append(_cell(one, values[one.name], errors[one.name], profiles.get(one.name)))
    chi2, dof = goodness
    columns = [
        Column("Parameter", [*names, r"$\chi^2$ / dof"]),
        Column("Value", [*cells, f"${chi2:.1f} / {dof}$"]),
    ]
    caption = [
        *map(sentence, sentences),
        r"Errors and limits are at 68\% confidence, unless stated.",
    ]
    return JournalTable(columns, " ".join(filter(None, caption)))


def _label(parameter: Parameter) -> str:
    """Such as "spin PA", or "phase0, set 2"."""
    words = [_NAMES.get(word, word) for word in parameter.base_name.split("_")]
    label = " ".join(words)
    return label if parameter.set_number is None else f"{label}, set {parameter.set_number}"


def _cell(parameter: Parameter, value: float, error: float, profile: Profile | None) -> str:
    """In the form that the fit's repr has; see `value_in_words`."""
    factor = display_unit(parameter)[0]
    if np.isnan(error):
        return "not constrained"
    if error == 0:
        return f"{numbers.plain(factor * value, 10 if parameter.unit == 's' else 4)} (fixed)"
    if profile is None:
        return numbers.measured(factor * value, factor * error)
    estimate = Estimate.of(parameter, value, profile)
    low, high = factor * np.array(estimate.interval)
    doubt = "" if estimate.interval_99 else r" (anything at 99\%)"
    if estimate.form is Form.UPPER_LIMIT:
        return numbers.limit(high, error=factor * error) + doubt
    if estimate.form is Form.LOWER_LIMIT:
        return numbers.limit(low, is_upper=False, error=factor * error) + doubt
    if estimate.form is Form.SYMMETRIC:
        return numbers.measured(factor * value, factor * error)
    cell = numbers.lopsided(factor * value, low, high)
    if estimate.form is Form.LOPSIDED:
        return cell
    if estimate.interval_99 is None:
        return cell + doubt
    return rf"{cell} ({numbers.interval(*factor * np.array(estimate.interval_99))} at 99\%)"
