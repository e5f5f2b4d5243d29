"""The base of results, the file formats and their migrations."""
