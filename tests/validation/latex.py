"""Compile every kind of table with a real LaTeX, and no packages."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from stingray_polarimetry.journal.text import escape

from ..journal.test_latex import AWKWARD, fit_of_own_function, stored_results
from .harness import Row

PAGE = r"\documentclass{article}\setlength{\textwidth}{180mm}\begin{document}"


def compiled(tables, folder):
    """The exit status of pdflatex, and its log."""
    source = Path(folder, "tables.tex")
    source.write_text(PAGE + "\n\\clearpage\n".join(["", *tables]) + r"\end{document}", "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", source.name]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    return done.returncode, done.stdout


def latex_tables(trials):
    check = "Tables that pdflatex compiles, within a page's width"
    if shutil.which("pdflatex") is None:
        yield Row(check, 0, "not run: pdflatex is not on the PATH", False)
        return
    results = [*stored_results(), fit_of_own_function()]
    tables = [result.to_latex() for result in results if hasattr(result, "to_latex")]
    with tempfile.TemporaryDirectory() as folder:
        status, log = compiled([*tables, escape(AWKWARD)], folder)
    n_errors = len(re.findall(r"^! ", log, re.MULTILINE))
    n_wide = log.count(r"Overfull \hbox")
    found = f"{n_errors} errors; {n_wide} too wide"
    yield Row(check, len(tables), found, status == n_errors == n_wide == 0)
