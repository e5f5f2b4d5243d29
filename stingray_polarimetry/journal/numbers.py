"""Numbers as cells of a LaTeX table, with no more digits than their errors allow."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

BLANK = r"\ldots"
_MOST_DECIMALS = 4  # beyond which a small number gets a power of ten
_EXACT = Context(prec=700)  # enough for any float at any place


def _place(error: float) -> int:
    """The power of ten of the last digit to keep: an error has two digits if it starts under 3.55.

    This is the rule of the Particle Data Group.
    """
    exponent = math.floor(math.log10(error))
    return exponent - 1 if error / 10.0**exponent < 3.55 else exponent


def _rounded(value: float, place: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    exact = Decimal(f"{value:.15g}")
    return exact.quantize(Decimal(1).scaleb(place), rounding, _EXACT)


def _digits(numbers: list[Decimal], place: int) -> tuple[list[str], str]:
    """Each number's digits, and any power of ten that they share."""
    leading = max(abs(number) for number in numbers).adjusted()
    is_tiny = leading < -3 and place < -_MOST_DECIMALS
    power = leading if is_tiny or place > 4 else 0
    digits = [f"{number.scaleb(-power, _EXACT):zf}" for number in numbers]
    return digits, rf" \times 10^{{{power}}}" if power else ""


def measured(value: float, error: float) -> str:
    """With a plus-or-minus."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return BLANK
    place = _place(error)
    (middle, width), power = _digits([_rounded(value, place), _rounded(error, place)], place)
    return rf"$({middle} \pm {width}){power}$" if power else rf"${middle} \pm {width}$"


def lopsided(value: float, low: float, high: float) -> str:
    """With the two errors that an interval gives."""
    errors = [high - value, value - low]
    place = _place(max(min(errors), max(errors) / 10))
    rounded = [_rounded(number, place) for number in (value, *errors)]
    (middle, above, below), power = _digits(rounded, place)
    return f"${middle}^{{+{above}}}_{{-{below}}}{power}$"


def interval(low: float, high: float) -> str:
    """From one number to another, rounded outward."""
    place = _place((high - low) / 2)
    ends = [_rounded(low, place, ROUND_FLOOR), _rounded(high, place, ROUND_CEILING)]
    (start, stop), power = _digits(ends, place)
    return f"${start}{power}$ to ${stop}{power}$"


def limit(value: float, is_upper: bool = True, error: float | None = None) -> str:
    """Rounded to the safe side: to two digits, or to those of an ``error``."""
    if not math.isfinite(value):
        return BLANK
    place = _place(error) if error else _last_of_digits(value, 2)
    rounded = _rounded(value, place, ROUND_CEILING if is_upper else ROUND_FLOOR)
    (digits,), power = _digits([rounded], place)
    return f"${'<' if is_upper else '>'} {digits}{power}$"


def plain(value: float, n_digits: int = 3) -> str:
    """A number with no error, without zeros at its end."""
    if not math.isfinite(value):
        return BLANK
    place = _last_of_digits(value, n_digits)
    rounded = _rounded(value, place).normalize(_EXACT)
    (digits,), power = _digits([rounded], place)
    return f"${digits}{power}$"


def decimals(value: float, count: int = 1) -> str:
    """A number such as a χ² or a significance."""
    return f"${value:z.{count}f}$" if math.isfinite(value) else BLANK


def p_value(value: float) -> str:
    """To two digits. One that a float cannot hold is a limit."""
    return "$< 10^{-300}$" if value < 1e-300 else plain(value, 2)


def _last_of_digits(value: float, n_digits: int) -> int:
    return math.floor(math.log10(abs(value))) + 1 - n_digits if value else 0
