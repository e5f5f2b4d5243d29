"""Numbers as the page's sentences give them."""

import math

NO_LIMIT = "There are too few events for a limit."


def rounded(value: float, digits: int = 2) -> str:
    """To so many significant digits, with no exponent."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def rounded_up(limit: float) -> str:
    """To one decimal, or two for a small one. Rounding a limit down would claim too much."""
    decimals = 1 if limit >= 1 else 2
    return f"{math.ceil(limit * 10**decimals) / 10**decimals:,.{decimals}f}"


def points(limit: float) -> str:
    """A limit on PD, q or u, given as a fraction. "5%" could be read as a share of the mean."""
    return f"{rounded_up(100 * limit)} percentage points"


def measured(value: float, error: float) -> str:
    """With two significant digits in the error."""
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def duration(seconds: float) -> str:
    """In the unit that suits it."""
    if seconds < 7200:
        return f"{rounded(seconds)} s"
    if seconds < 4 * 86400:
        return f"{rounded(seconds / 3600)} hours"
    return f"{rounded(seconds / 86400)} days"


def frequencies(low: float, high: float) -> str:
    """A broad band, in Hz."""
    return f"between {rounded(low)} and {rounded(high)} Hz"


def counted(count: int, noun: str) -> str:
    """With the noun's plural if it needs one."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def sentence(clause: str) -> str:
    """With a capital and a full stop."""
    return f"{clause[:1].upper()}{clause[1:]}."
