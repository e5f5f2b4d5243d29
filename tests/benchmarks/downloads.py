"""A download's memory, from a server on loopback."""

import gzip
import tempfile
from pathlib import Path

import numpy as np

from ..archive_server import serving
from .tools import in_new_process

MEGABYTES = 1000


def download():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "archive/01/01000001/event_l2/ixpe01000001_det1_evt2_v01.fits.gz")
        path.parent.mkdir(parents=True)
        block = np.random.default_rng(1).bytes(10**6)
        with gzip.open(path, "wb", compresslevel=0) as stream:
            for _ in range(MEGABYTES):
                stream.write(block)
        with serving(Path(folder, "archive")) as server:
            words = ["01000001", "-o", folder, "--base-url", server.url, "--silent"]
            code = (
                "import contextlib, io; from stingray_polarimetry.cli import get\n"
                "with contextlib.redirect_stdout(io.StringIO()):\n"
                f"    assert get.main({words!r}) == 0\n"
                "print(rss())"
            )
            (memory,) = in_new_process(code, no_proxy="127.0.0.1")
    yield f"`HENpolget` of a {MEGABYTES:,} MB file", f"{memory / 1e6:.0f} MB in all (limit 100)"
