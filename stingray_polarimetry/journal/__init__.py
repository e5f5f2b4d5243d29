"""Tables for a journal, in plain LaTeX: numbers, text, and the layout of each kind of table."""
