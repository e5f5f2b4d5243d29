"""Reading files: Level 2, Level 1, and a fold against ixpeobssim's tools."""

import gzip
import importlib.util
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from stingray import EventList

import stingray_polarimetry as sp

from .. import obssim
from .tools import gzipped_files, in_new_process, one_thread, paper_events, seconds, simulate


def level2():
    with tempfile.TemporaryDirectory() as folder:
        names = gzipped_files(folder, 9e6)
        columns = ["Q", "U", "X", "Y"]
        baseline = seconds(
            lambda: [EventList.read(n, fmt="hea", additional_columns=columns) for n in names], 1
        )
        for label, options in (("", {}), (", finding the source", {"radius": 60})):

            def read(options=options):
                return sp.PolarimetricEventList.from_ixpe(folder, silent=True, **options)

            fast = seconds(read, 2)
            with one_thread():
                slow = seconds(read, 1, warm_up=False)
            text = f"{fast:.1f} s, **{baseline / fast:.1f}×**; one thread {baseline / slow:.1f}×"
            yield (
                f"`from_ixpe`, three gzipped files of 3 M{label}, against Stingray",
                text,
            )
        code = f"""
read = sp.PolarimetricEventList.from_ixpe; before = rss(); events = read({folder!r}, radius=60)
print((rss() - before) / sum(getattr(events, n).nbytes for n in ['time', *events.array_attrs()]))
"""
        yield (
            "Its peak memory over the size of the event list",
            f"{in_new_process(code)[0]:.2f}",
        )


def _with_track_images(source, target, n_rows, image_bytes):
    """The events in rows of 146 bytes among others that Level 2 dropped, then a heap of images."""
    rng, real = np.random.default_rng(1), fits.getdata(source, "EVENTS")
    names = ("TIME", "DETPHI2", "ABSX", "ABSY")
    rows = np.zeros(
        n_rows, [*((n, real.dtype[n]) for n in names), ("REST", "u1", 110), ("PIX", ">i8", 2)]
    )
    for name in names:
        rows[name] = np.resize(real[name], n_rows)
    rows["TIME"][len(real) :] = rng.uniform(real["TIME"][0], real["TIME"][-1], n_rows - len(real))
    rows = rows[np.argsort(rows["TIME"])]
    rows["REST"][:, :40] = rng.integers(0, 256, (n_rows, 40), dtype=np.uint8)
    rows["PIX"] = np.column_stack(
        [np.full(n_rows, image_bytes // 2), image_bytes * np.arange(n_rows)]
    )
    header = fits.getheader(source, "EVENTS")
    header.update(NAXIS1=146, NAXIS2=n_rows, PCOUNT=n_rows * image_bytes, TFIELDS=6)
    header.update(
        TTYPE5="OTHERS", TFORM5="110B", TTYPE6="PIX_PHAS", TFORM6=f"QI({image_bytes // 2})"
    )
    images = rng.poisson(8, n_rows * image_bytes // 200).astype(">i2").tobytes()
    with gzip.open(target, "wb", compresslevel=1) as out:
        out.write((fits.getheader(source).tostring() + header.tostring()).encode())
        out.write(rows.tobytes())
        for _ in range(100):
            out.write(images)
        out.write(bytes(-out.tell() % 2880))


def level1():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        level2 = sp.write_observation(
            simulate(4.5e6, 100e3, (1, 1), spurious=0.01), folder, level1=True
        )[0]
        big = folder / "big_evt1.fits.gz"
        _with_track_images(next(folder.glob("event_l1/*det1*")), big, 5_000_000, 220)
        baseline = seconds(
            lambda: subprocess.run(["gzip", "-dc", big], stdout=subprocess.DEVNULL, check=True), 1
        )
        code = f"""
make = sp.make_level15; start = time.perf_counter()
report = make({str(level2)!r}, {str(big)!r}, spmod={str(folder / "caldb")!r}, silent=True)
print(time.perf_counter() - start, rss(), report.n_good / report.n_events)
"""
        took, memory, good = in_new_process(code)
        assert good > 0.99
        work = "`make_level15`: 1.5 M events from 5 M gzipped Level 1 rows with 1.1 GB of images"
        text = f"{took:.1f} s, {took / baseline:.2f} of `gzip -dc`; {memory / 1e9:.2f} GB in all"
        yield work, text


def fold():
    if importlib.util.find_spec("ixpeobssim") is None:
        yield "A fold against ixpeobssim", "skipped: ixpeobssim is not installed"
        return
    with tempfile.TemporaryDirectory() as name:
        paths = obssim.simulate(Path(name), 10_000)
        baseline = seconds(lambda: obssim.fold(paths, 32), 1, warm_up=False)

        def ours():
            events = sp.PolarimetricEventList.from_ixpe(paths)
            return sp.PulseProfile(
                events, sp.Ephemeris(events.gti[0, 0], obssim.FREQUENCY), 32
            ).to_table()

        fast = seconds(ours)
        text = f"{fast:.2f} s, **{baseline / fast:.0f}×**"
        yield (
            "32 phase bins from files, against xpphase, xpselect and xpbin in one process",
            text,
        )


def time_bins():
    events = paper_events("8.3 M")
    took = seconds(lambda: sp.BinnedPolarization(events, "time", "blocks").null_test())
    yield "8.3 M: blocks, with the events in memory", f"{took:.2f} s"
    if importlib.util.find_spec("ixpeobssim") is None:
        yield "Time bins against ixpeobssim", "skipped: ixpeobssim is not installed"
        return
    with tempfile.TemporaryDirectory() as name:
        paths = obssim.simulate(Path(name), 10_000)
        edges = (obssim.epoch(paths) + np.linspace(0, 10_000, 31)).tolist()
        baseline = seconds(lambda: obssim.time_bins(paths, edges), 1, warm_up=False)

        def ours():
            events = sp.PolarimetricEventList.from_ixpe(paths)
            return sp.BinnedPolarization(events, "time", edges).to_table()

        fast = seconds(ours)
        work = "30 time bins from files, against xpselect and xpbin in one process"
        yield work, f"{fast:.2f} s, **{baseline / fast:.0f}×**"
