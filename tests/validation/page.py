"""Keep the manual's tables of validation equal to what the checks find."""

import re
from pathlib import Path

PATH = Path(__file__).parents[2] / "docs/validation.md"
HEADER = "| Check | Trials | Found | Name |\n|---|---|---|---|"


def table_rows(name, rows):
    """A check's rows in Markdown. The first carries its name."""
    lines = []
    for index, row in enumerate(rows):
        found = row.found if row.ok else f"**Fails:** {row.found}"
        label = f" `{name}`" if index == 0 else ""
        lines.append(f"| {row.check} | {row.trials:,} | {found} |{label} |\n")
    return "".join(lines)


def names_in(text):
    """The checks that a page has rows for, in order."""
    return re.findall(r"^\|.*\| `(\w+)` \|$", text, re.M)


def with_rows(text, name, rows):
    """The page, with new rows for one check: from its name down to the next name or table."""
    old = re.search(rf"^\|.*\| `{name}` \|\n(\|.*\| \|\n)*", text, re.M)
    if old is None:
        raise ValueError(f"the page has no row whose last cell is `{name}`; add one")
    return text[: old.start()] + table_rows(name, rows) + text[old.end() :]
