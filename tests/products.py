"""IXPE's files, written from their layouts alone, with none of the package's code."""

import gzip
from pathlib import Path

import numpy as np
from astropy.io import fits

from . import forward

START = 2.1e8
POINTING = (170.0, -60.0)
PIXEL = 2.6 / 3600
LAYERS = np.array([51.0, 57, 66, 77, 92, 148])
_FORMATS = {"PI": "J", "QUAL": "J", "X": "E", "Y": "E", "W_MOM": "E"}


def save(path, *tables, **keywords):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    for table in tables:
        table.header.update(keywords)
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(keywords)), *tables]).writeto(
        path, overwrite=True
    )
    return path


def table(name, **columns):
    listed = [fits.Column(key, column[0], array=column[1]) for key, column in columns.items()]
    return fits.BinTableHDU.from_columns(listed, name=name)


def level2_rows(seed, rate=50, span=200):
    """A source at pixel (310, 295), with 50% modulation at 1 Hz."""
    events = forward.observe(seed, n_detectors=1, rate=rate, gti=[(0, span)], mu=0.3)
    rng = np.random.default_rng([seed, 7])
    time, first = np.unique(np.round(events.time + START, 6), return_index=True)
    return {
        "TIME": time,
        "PI": rng.integers(50, 200, time.size),
        "W_MOM": rng.uniform(0.2, 1, time.size),
        "X": rng.normal(310, 8, time.size),
        "Y": rng.normal(295, 8, time.size),
        "Q": events.q[first],
        "U": events.u[first],
    }


def level2(path, detector, rows=None, gti=((0, 200),), **keywords):
    rows = level2_rows(detector) if rows is None else rows
    events = table(
        "EVENTS",
        STATUS=("16X", np.zeros((rows["TIME"].size, 16), dtype=bool)),
        **{name: (_FORMATS.get(name, "D"), values) for name, values in rows.items()},
    )
    axes = (("X", "RA---TAN", POINTING[0], -PIXEL), ("Y", "DEC--TAN", POINTING[1], PIXEL))
    for name, kind, value, step in axes:
        column = events.columns[name]
        column.coord_type, column.coord_ref_point = kind, 300.0
        column.coord_ref_value, column.coord_inc = value, step
    gti = np.array(gti, dtype=float) + START
    header = {
        "TELESCOP": "IXPE",
        "DETNAM": f"DU{detector}",
        "MJDREFI": 57754,
        "MJDREFF": 0.00080074074074,
        "TIMEREF": "LOCAL",
        "TSTART": gti[0, 0],
        "TSTOP": gti[-1, 1],
        "DEADC": 0.9,
        "RA_OBJ": POINTING[0],
        "DEC_OBJ": POINTING[1],
    }
    good = table("GTI", START=("D", gti[:, 0]), STOP=("D", gti[:, 1]))
    return save(path, events, good, **header | keywords)


def level2_name(folder, detector, ending="v01.fits"):
    return Path(folder) / f"event_l2/ixpe01000001_det{detector}_evt2_{ending}"


def observation(folder, ending="v01.fits"):
    return [level2(level2_name(folder, n, ending), n) for n in (1, 2, 3)]


def _spacecraft(time):
    """Position and velocity in m and m/s, on a circle of 96 minutes above the equator."""
    rate = 2 * np.pi / 5800
    place = 6.98e6 * np.exp(1j * rate * (time - START))
    return place, 1j * rate * place


def spacecraft_delay(time):
    """What the spacecraft's place adds to the delay from the Earth's centre, in seconds."""
    ra, dec = np.radians(POINTING)
    return (_spacecraft(time)[0] * np.exp(-1j * ra)).real * np.cos(dec) / 299_792_458


def orbit_file(folder, span=200):
    time = START + np.arange(-100, span + 110, 10.0)
    place, speed = _spacecraft(time)
    zero = np.zeros(time.size)
    values = {"TIME": time, "X": place.real, "Y": place.imag, "Z": zero}
    values |= {"Vx": speed.real, "Vy": speed.imag, "Vz": zero}
    orbit = table("ORBIT", **{name: ("D", column) for name, column in values.items()})
    path = Path(folder) / "hk/ixpe01000001_all_orb_v01.fits.gz"
    keywords = {"MJDREFI": 57754, "MJDREFF": 0.00080074074074, "TIMESYS": "TT"}
    return save(path, orbit, TELESCOP="IXPE", **keywords)


def modulation_factor(path, detector, value, valid_from="2021-01-01", weighting="NONE"):
    edges = np.arange(1, 12.01, 0.04)
    response = table(
        "SPECRESP",
        ENERG_LO=("E", edges[:-1]),
        ENERG_HI=("E", edges[1:]),
        SPECRESP=("E", np.full(edges.size - 1, value)),
    )
    keywords = {"CCNM0001": "MODFACT", "CVSD0001": valid_from, "CBD10001": f"WEIGHT({weighting})"}
    return save(path, response, DETNAM=f"DU{detector}", **keywords)


def random_map(seed):
    """q + iu by row and layer. Every pixel differs, so no slip of an index can pass."""
    return np.random.default_rng(seed).normal(0, 0.04, (90_000, 6, 2)).astype("f4") @ [1, 1j]


def spurious_map(path, detector, values):
    layers = np.tile(LAYERS, (len(values), 1))
    modulation = table(
        "MODULATION", DETQ_SM=("6E", values.real), DETU_SM=("6E", values.imag), PI=("6E", layers)
    )
    return save(path, modulation, DETNAM=f"DU{detector}")


def map_name(caldb, detector, version=2):
    return Path(caldb) / f"data/ixpe/gpd/bcf/spmod/ixpe_d{detector}_20170101_spmod_0{version}.fits"


def map_row(x, y):
    column, row = (np.floor(20 * (v.astype(float) + 7.5)).astype(int) for v in (x, y))
    return 300 * column + row


def look_up(values, x, y, pi):
    """One more layer far below the first turns the extrapolation into an interpolation."""
    pixels = values[map_row(x, y)]
    below = pixels[:, :1] - 10 * (pixels[:, 1:2] - pixels[:, :1])
    nodes, pixels = np.r_[LAYERS[0] - 60, LAYERS], np.hstack([below, pixels])
    shares = np.array([np.interp(pi, nodes, unit) for unit in np.eye(nodes.size)])
    return np.sum(pixels * shares.T, axis=1)


def level1(path, detector, time, angle, x, y):
    """The events among as many others that Level 2 dropped, each with a track image."""
    rng = np.random.default_rng(time.size)
    others = np.round(rng.uniform(time.min(), time.max(), time.size), 6)
    time = np.r_[time, others[~np.isin(others, time)]]
    order = np.argsort(time)

    def padded(values):
        return np.r_[values, rng.uniform(-1.5, 1.5, time.size - values.size)][order]

    events = table(
        "EVENTS",
        TRG_ID=("J", np.arange(time.size)),
        TIME=("D", time[order]),
        TRACK=("2K", np.column_stack([np.full(time.size, 3), np.zeros(time.size, dtype=int)])),
        FLAGS=("11X", np.ones((time.size, 11), dtype=bool)),
        DETPHI2=("E", padded(angle)),
        ABSX=("E", padded(x)),
        ABSY=("E", padded(y)),
    )
    # The images are never used, so all rows point at the same one in the heap.
    header = events.header.copy()
    header.update(TTYPE3="PIX_PHAS", TFORM3="QI(3)", PCOUNT=6000, DETNAM=f"DU{detector}")
    rows = np.asarray(events.data).astype(events.data.dtype.newbyteorder(">")).tobytes()
    data = fits.PrimaryHDU().header.tostring() + header.tostring()
    data = data.encode() + rows + rng.bytes(6000)
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    data += bytes(-len(data) % 2880)
    path.write_bytes(gzip.compress(data, 1) if path.suffix == ".gz" else data)
    return path
