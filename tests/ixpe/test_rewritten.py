"""Event files that other tools have cut, flagged, rescaled or rewritten."""

import gzip
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import stingray_polarimetry as sp
from stingray_polarimetry import PolarimetricEventList
from stingray_polarimetry.ixpe import fitsstream
from stingray_polarimetry.support import parallel

from .. import forward, obssim, products
from ..cli.test_commands import run
from ..conftest import needs, needs_flight_data
from ..timing.test_parfile import as_text, spellings

ROWS, START = products.level2_rows(1), products.START
FUZZ = 450
read = PolarimetricEventList.from_ixpe


def only(mask, rows=ROWS):
    return {name: values[mask] for name, values in rows.items()}


@pytest.mark.chain
def test_a_file_that_xpselect_cut_in_time_equals_the_same_cut_in_gtis(obssim_files):
    start = obssim.epoch(obssim_files)
    cut = obssim.select(obssim_files, tmin=start + 500.5, tmax=start + 1300, suffix="time")
    with pytest.warns(sp.PolarimetryWarning, match="no events in 2,200 s"):
        found = read(cut)
    truth = read(obssim_files).select(time=(start + 500.5, start + 1300))
    forward.assert_same_events(found, truth)


@pytest.mark.chain
def test_a_file_that_xpselect_cut_in_phase_has_a_mean_and_no_spectra(obssim_files):
    cut = obssim.select(obssim_files[:2], phasemin=0.1, phasemax=0.4, suffix="pcut")
    with pytest.warns(sp.PolarimetryWarning, match="cut in pulse phase"):
        events = read(cut)
    whole = read(obssim_files[:2])
    phase = (whole.time - obssim.epoch(obssim_files)) * obssim.FREQUENCY % 1
    truth = whole[(phase >= 0.1) & (phase < 0.4)].polarization()
    assert events.polarization().pd == pytest.approx(truth.pd, abs=0.1 * truth.pd_err)
    with pytest.raises(sp.InsufficientDataError, match="cut in pulse phase"):
        sp.PolarimetricLagSpectrum(events, (0.7, 0.9), 1 / 16, 16)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    "gaps", [[(0, 30)], [(50, 90), (170, 200)], [(n, n + 4) for n in range(3, 199, 10)]]
)
def test_good_time_that_is_far_too_empty_is_taken_out(gaps, shuffled):
    kept = np.flatnonzero(np.searchsorted(START + np.ravel(gaps), ROWS["TIME"]) % 2 == 0)
    rows = only(np.random.default_rng(1).permutation(kept) if shuffled else kept)
    with pytest.warns(sp.PolarimetryWarning, match="has no events in"):
        events = read(products.level2("a.fits", 1, rows))
    assert len(events) == kept.size
    assert np.diff(events.gti).sum() == pytest.approx(
        200 - np.diff(gaps).sum(), abs=0.1 * len(gaps)
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_faint_source_with_quiet_stretches_keeps_its_good_time(seed):
    events = forward.observe(
        seed, lambda t: 0.001 + (t % 4000 < 60), rate=20, n_detectors=1, gti=[(0, 20_000)]
    )
    rows = {name: np.resize(values, len(events)) for name, values in ROWS.items()}
    path = products.level2("a.fits", 1, rows | {"TIME": START + events.time}, gti=[(0, 20_000)])
    assert np.diff(read(path).gti).sum() == 20_000


CLOCKS = {
    "TIMEZERI and TIMEZERF": (
        {"TIMEZERI": 200_000_000, "TIMEZERF": 0.25},
        lambda t: t - 200_000_000.25,
        0,
    ),
    "TIMEOFFS": ({"TIMEOFFS": 1000.0}, lambda t: t - 1000, 0),
    "TIMEDEL": ({"TIMEDEL": 0.002, "TIMEPIXR": 0.0}, lambda t: t, 0.001),
    "TIMEDEL alone": ({"TIMEDEL": 0.002}, lambda t: t, 0),
    "days": ({"TIMEUNIT": "d", "TIMEZERO": 2430.0}, lambda t: t / 86400 - 2430, 0),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_every_time_keyword_counts(name):
    keywords, written, later = CLOCKS[name]
    rows, gti = only(ROWS["TIME"] < START + 199.9), written(START + np.array([[0.0, 200]])) - START
    path = products.level2("a.fits", 1, rows | {"TIME": written(rows["TIME"])}, gti, **keywords)
    with fits.open(path, mode="update") as hdus:
        hdus["GTI"].data["START"], hdus["GTI"].data["STOP"] = written(START), written(START + 200)
    events = read(path)
    np.testing.assert_allclose(events.time, rows["TIME"] + later, rtol=0, atol=1e-6)
    np.testing.assert_allclose(events.gti, [[START, START + 200]], rtol=0, atol=1e-6)


def test_other_spellings_of_the_origin_and_the_frame():
    def opened(**keywords):
        with fits.open(products.level2("a.fits", 1, **keywords), mode="update") as hdus:
            for hdu in hdus:
                for key in ("MJDREFI", "MJDREFF", "TIMEREF"):
                    del hdu.header[key]
        return read("a.fits")

    assert opened(MJDREF=57754.0, TIMESYS="UTC").mjdref == pytest.approx(
        forward.IXPE_MJDREF, abs=1e-10
    )
    assert opened(JDREF=2457754.5, TIMESYS="TDB").timeref == "solarsystem"
    with pytest.warns(sp.PolarimetryWarning, match="lost its MJDREF"):
        assert opened().mjdref == forward.IXPE_MJDREF
    with pytest.raises(sp.InvalidArgumentError, match="geocentric"):
        opened(MJDREF=57754.0, TREFPOS="GEOCENTER").barycenter()


@pytest.mark.parametrize("form", ["E", "D"])
def test_times_that_were_in_single_precision_are_refused(form, monkeypatch):
    monkeypatch.setitem(products._FORMATS, "TIME", form)
    rounded = ROWS["TIME"].astype("f4")
    with pytest.raises(sp.InvalidFileError, match="rounds them to 16 s"):
        read(products.level2("a.fits", 1, ROWS | {"TIME": rounded}))
    with pytest.raises(sp.InvalidArgumentError, match="rounds them to 16 s"):
        PolarimetricEventList(
            rounded.astype(form.replace("E", "f").replace("D", "d")), q=ROWS["Q"], u=ROWS["U"]
        )


@pytest.mark.parametrize("form", ["16X", "16L"])
def test_particles_are_counted_and_dropped_on_request(form, capsys):
    flags = np.random.default_rng(1).random((ROWS["TIME"].size, 16)) < 0.1
    with fits.open(products.level2("a.fits", 1, XPFLGBGD=True)) as hdus:
        columns = fits.ColDefs([fits.Column("STATUS", form, array=flags)]) + hdus[1].columns[1:]
        hdus[1] = fits.BinTableHDU.from_columns(columns, hdus[1].header)
        hdus.writeto("b.fits")
    assert f"{flags[:, 7].sum():,} flagged" in read("b.fits").summary()
    clean = read("b.fits", reject_particles=True)
    np.testing.assert_array_equal(clean.time, ROWS["TIME"][~flags[:, 7]])
    assert run("events", "b.fits --reject-particles -o c.fits") == 0
    assert f"{flags[:, 7].sum():,} flagged as particles" in capsys.readouterr().out
    with pytest.raises(sp.InvalidFileError, match="does not flag particles"):
        read(products.level2("a.fits", 1), reject_particles=True)


@needs("ixpeobssim")
def test_a_simulation_gets_the_response_that_made_it(obssim_files, monkeypatch):
    plain = read(obssim_files).polarization().pd
    for number in (1, 2, 3):
        name = f"caldb/data/ixpe/gpd/cpf/modfact/ixpe_d{number}_20170101_mfact_01.fits"
        products.modulation_factor(name, number, 0.9)
    monkeypatch.setenv("CALDB", "caldb")
    assert read(obssim_files, weighted=True).polarization().pd == plain


@pytest.mark.chain
@needs("ixpeobssim")
def test_a_simulation_with_weighted_responses_gets_them_whatever_is_asked(tmp_path, monkeypatch):
    for number in (1, 2, 3):
        name = f"caldb/data/ixpe/gpd/cpf/modfact/ixpe_d{number}_20170101_mfact_01.fits"
        products.modulation_factor(name, number, 0.9)
    monkeypatch.setenv("CALDB", "caldb")
    paths = obssim.simulate(
        tmp_path, 600, obssim.STEADY.format(40), irfname="ixpe:obssim_alpha075:v12"
    )
    for weighted in (False, True):
        mean = read(paths, weighted=weighted).polarization()
        assert mean.pd == pytest.approx(0.88, abs=0.03)


def test_weights_of_one_do_not_get_the_weighted_factor():
    events = sp.simulate_observation(sp.VariableSource(sp.Pulsation(1.0)), 50, 50, rng=1)
    sp.write_observation(events, "obs")
    np.testing.assert_allclose(read("obs", weighted=True).mu, events.mu)
    with pytest.raises(sp.InvalidFileError, match="every W_MOM"):
        read(products.level2("a.fits", 1, ROWS | {"W_MOM": np.ones(ROWS["X"].size)}), weighted=True)


def test_what_a_rewrite_lost_is_named():
    Table.read(products.level2("a.fits", 1), hdu=1).write("b.fits")
    with pytest.raises(sp.InvalidFileError, match=r"no GTI table.*astropy\.table"):
        read("b.fits")
    fits.append("b.fits", *fits.getdata("a.fits", "GTI", header=True))
    assert len(read("b.fits")) == ROWS["X"].size
    with pytest.raises(sp.InvalidFileError, match=r"WCS.*astropy\.table"):
        read("b.fits", radius=60)


@pytest.mark.parametrize("key", ["L15VER", "FMTVER"])
def test_a_later_format_asks_for_an_upgrade(key):
    with pytest.raises(sp.InvalidFileError, match="upgrade"):
        read(products.level2("a.fits", 1, **{key: 99}))


@needs_flight_data
@needs("barycenter")
def test_an_orbit_in_km_gives_the_same_times():
    events = PolarimetricEventList([213820600.0, 213821400.0], phi=[0, 1], mjdref=56658.00077759259)
    original, options = forward.DATA / "nicer/sgr1830.orb", {"position": (277.7, -6.75)}
    for factor in (1e-3, 1e-6):
        with fits.open(original) as hdus:
            for name in ("X", "Y", "Z", "Vx", "Vy", "Vz"):
                hdus[1].data[name] *= factor
            hdus.writeto(f"{factor}.orb")
    truth = events.barycenter(original, **options).time
    np.testing.assert_allclose(
        events.barycenter("0.001.orb", **options).time, truth, rtol=0, atol=1e-6
    )
    with pytest.raises(sp.InvalidFileError, match="m or km"):
        events.barycenter("1e-06.orb", **options)


def test_the_grey_filter_names_the_option():
    with pytest.warns(sp.PolarimetryWarning, match="redistribute=True"):
        read(products.level2("a.fits", 1, FILTER="GRAY"))


@needs_flight_data
@pytest.mark.parametrize("shape", ["Mrk 501", "steep", "grey"])
def test_each_channel_gets_the_mean_mu_of_its_photons(shape):
    """With the mission's own matrix, and a spectrum whose true energies are known."""
    folder = forward.DATA / "mrk501"
    (rmf,), (arf,), (mrf,) = (list(folder.glob(f"*.{end}")) for end in ("rmf", "arf", "mrf"))
    matrix, area = fits.getdata(rmf, "MATRIX")["MATRIX"], fits.getdata(arf, 1)
    energy, mu = (
        area["ENERG_LO"] + 0.02,
        fits.getdata(mrf, 1)["SPECRESP"] / np.maximum(area["SPECRESP"], 1e-30),
    )
    photons = {
        "Mrk 501": energy**-2.27,
        "steep": energy**-4.0,
        "grey": np.exp(-20 / energy**3) / energy**2,
    }
    true = photons[shape] * area["SPECRESP"]
    counts = true @ matrix
    if shape == "Mrk 501":
        counts = np.maximum(fits.getdata(folder / "ixpe_det1_src_I.pha", 1)["RATE"], 0)
    pi = np.repeat(np.arange(375), np.rint(3e5 * counts / counts.sum()).astype(int))
    np.random.default_rng(1).shuffle(pi)
    rows = {name: np.resize(values, pi.size) for name, values in ROWS.items()}
    rows |= {
        "PI": pi,
        "TIME": START + np.linspace(0, 199.9, pi.size),
        "W_MOM": np.full(pi.size, 0.5),
    }
    with fits.open(
        products.modulation_factor("mu.fits", 1, 0.3, weighting="ALPHA075"), mode="update"
    ) as hdus:
        hdus[1].data["SPECRESP"] = np.interp(hdus[1].data["ENERG_LO"] + 0.02, energy, mu)
    events = read(
        products.level2("a.fits", 1, rows), modfactor="mu.fits", weighted=True, redistribute=rmf
    )
    truth = ((true * mu) @ matrix / np.maximum(true @ matrix, 1e-30))[events.pi]
    band = np.searchsorted([2.5, 3, 4, 6], events.energy)
    # The real spectrum's true energies are known only as well as a power law fits it.
    tolerance = 0.03 if shape == "Mrk 501" else 0.01
    np.testing.assert_allclose(np.bincount(band, events.mu), np.bincount(band, truth), tolerance)
    assert rmf.name in events.summary()
    with pytest.warns(sp.PolarimetryWarning, match="not cut in energy"):
        cut = products.level2("a.fits", 1, only(pi >= 50, rows))
        read(cut, modfactor="mu.fits", weighted=True, redistribute=rmf)


def test_reading_in_threads_leaves_warnings_switched_on(monkeypatch):
    paths = [products.level2(f"{n}.fits", n, only(slice(0, None, 50))) for n in (1, 2, 3)]
    monkeypatch.setattr(parallel, "_thread_count", lambda: 3)
    parse = fitsstream._parse
    monkeypatch.setattr(fitsstream, "_parse", lambda text: time.sleep(0.01) or parse(text))
    before = list(warnings.filters)
    read(paths, modfactor=0.3)
    assert warnings.filters == before


def damaged(data, rng, alphabet):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        place, kind = rng.integers(len(data)), rng.integers(10)
        if kind == 0:
            del data[place + 1 :]
        elif kind < 3 and alphabet != b"":
            data[place:place] = (
                rng.choice(list(alphabet), rng.integers(1, 6)).astype("u1").tobytes()
            )
        else:
            data[place] = rng.choice(list(alphabet)) if alphabet else rng.integers(256)
    return bytes(data)


def survives(open_it):
    try:
        with warnings.catch_warnings(action="ignore"):
            open_it()
    except sp.PolarimetryError:
        return False
    return True


def test_damaged_par_and_region_files_give_a_result_or_our_error():
    rng, outcomes = np.random.default_rng(1), set()
    pars = [as_text(ours).encode() for ours, *_ in spellings(1).values()]
    region = b"global include=1\nfk5\nannulus(169.985,-60.004,4\",1',n=2) # color=red;"
    region += b'-box(170,-60,3",9",20)\nimage\nellipse 310 295 9 20 5\n'
    region += b"polygon(300,290,320,290,310,310)"
    path = products.level2("a.fits", 1, only(slice(0, None, 200)))
    for index in range(FUZZ):
        Path("a.par").write_bytes(damaged(pars[index % len(pars)], rng, b"0019eE.-+ \n:#()xF_"))
        outcomes.add(survives(lambda: sp.Ephemeris.from_parfile("a.par").phase(2e8)))
        if index % 3 == 0:
            Path("a.reg").write_bytes(damaged(region, rng, b"0019e.-, \n;#(){}\"'=npd"))
            outcomes.add(survives(lambda: read(path, region="a.reg", modfactor=0.3)))
    assert outcomes == {True, False}


def test_damaged_fits_files_give_a_result_or_our_error():
    rng, outcomes = np.random.default_rng(2), set()
    data = products.level2(
        "a.fits", 1, only(slice(0, None, 100)), TIMEZERO=0.0, XPFLGBGD=True
    ).read_bytes()
    cards = [at for at in range(0, len(data), 80) if data[at + 8 : at + 10] == b"= "]
    values = [b"-1", b"0", b"99999999999", b"1.5", b"'x'", b"T", b"", b"1E400", b"'", b"(1,2)"]
    for index in range(FUZZ):
        at = rng.choice(cards) + 10
        broken = data[:at] + values[rng.integers(len(values))].ljust(70) + data[at + 70 :]
        broken = damaged(data, rng, b"") if index % 3 == 0 else broken
        Path("b.fits").write_bytes(
            damaged(gzip.compress(data, mtime=0), rng, b"") if index % 20 == 0 else broken
        )
        outcomes.add(survives(lambda: read("b.fits", radius=60, modfactor=0.3).polarization()))
    assert outcomes == {True, False}
