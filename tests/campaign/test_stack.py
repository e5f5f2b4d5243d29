"""Stacks, the survey that feeds them, and the files for XSPEC."""

import os
import shutil
import socket
import time
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import stingray_polarimetry as sp
from stingray_polarimetry.cli import lags as command
from stingray_polarimetry.cli.surveys import cluster

from .. import forward
from ..cli.test_commands import run
from ..conftest import needs
from ..qpo_model import ANALYSIS as QPO_ANALYSIS
from ..qpo_model import Scene
from ..validation.beyond import ANALYSIS, BAND, SWING, lags_of

OPTIONS = "-f 0.9 1.1 -b 1/8 --segment-size 8 --stack"


@pytest.fixture(scope="module")
def each():
    return [lags_of(n, 0.5 * n, rate=100) for n in range(4)]


def test_files_and_any_order_give_the_same_stack_and_one_input_itself(each):
    for index, one in enumerate(each):
        one.write(f"{index}.{('ecsv', 'fits')[index % 2]}")
    whole, mixed = sp.stack(each), sp.stack(["3.fits", Path("0.ecsv"), each[2], "1.fits"])
    np.testing.assert_allclose([mixed.pa_rms, mixed.pd_lag_err], [whole.pa_rms, whole.pd_lag_err])
    assert Path(mixed.provenance["inputs"][0]["name"]).name == "3.fits"
    with pytest.raises(sp.InvalidFileError, match="one of the inputs"):
        mixed.write("0.ecsv")
    alone = sp.stack(each[:1])
    for name in ("pd_rms", "pa_rms_err", "pa_time_lag", "pd_chi2", "flux_rms"):
        np.testing.assert_allclose(getattr(alone, name), getattr(each[0], name))
    assert whole.plot_contours().size == 2 and np.isnan(whole.q_amplitude).all()


def test_a_discordant_observation_and_a_blank_one_are_named(each):
    with pytest.warns(sp.PolarimetryWarning, match="disagree.*item 4"):
        found = sp.stack([*each, lags_of(9, 0, SWING | {"pa_lag": 2.0}, rate=100)])
    assert found.null_test().sigma > 5
    with pytest.warns(sp.PolarimetryWarning, match="does not vary"):
        blank = lags_of(9, 0, flux=lambda t: 1 + 0 * t)
    with pytest.warns(sp.PolarimetryWarning, match="left out, in item 0"):
        found = sp.stack([blank, *each])
    assert found.n_stacked == [4] and found.pd_rms == pytest.approx(sp.stack(each).pd_rms)


def test_other_bands_and_repeats_are_refused(each, swinging):
    sp.write_observation(
        sp.simulate_observation(sp.VariableSource(sp.Pulsation(1.0), pd=0.9), 200, 100, rng=1),
        "obs",
    )
    reads = [sp.PolarimetricEventList.from_ixpe("obs", radius=radius) for radius in (40, 60)]
    for inputs, cause in (
        (
            [each[0], sp.PolarimetricLagSpectrum(swinging, (0.8, 1.1), *ANALYSIS)],
            r"\[0.8, 1.1\].*\[0.9, 1.1\]",
        ),
        ([each[0], each[1], lags_of(0, 0, rate=100)], "item 0 and item 2 are the same"),
        ([sp.PolarimetricLagSpectrum(one, BAND, *ANALYSIS) for one in reads], "same observation"),
        ([each[0], swinging], "item 1 is a PolarimetricEventList"),
        ([], "nothing"),
    ):
        with pytest.raises(sp.InvalidArgumentError, match=cause):
            sp.stack(inputs)


def test_components_stack_in_energy_bands():
    def one(seed):
        events = Scene(
            seed, 1024, swings={"qpo": (0, 0.06j)}, rms={"qpo": 0.15, "noise": 0.18}
        ).observe()
        flux = sp.FluxComponents(events, *QPO_ANALYSIS, harmonic=False)
        return sp.ComponentPolarization(events, flux, energy_edges=[2, 3, 8])

    found = sp.stack(map(one, range(3)))
    assert found.names == ("qpo", "noise1") and found.plot().size > 1
    assert np.all(np.abs(found.pa_rms[0] - 0.1) < 3 * found.pa_rms_err[0])
    assert [path.name for path in found.to_xspec("a")][:3] == [
        "a_pd_re_0.pha",
        "a_pd_re_1.pha",
        "a_pd_im_0.pha",
    ]


@pytest.fixture
def campaign():
    for n in range(4):
        source = sp.VariableSource(sp.Pulsation(1.0), pd=0.6, pa=n, pa_rms=0.1)
        sp.write_observation(sp.simulate_observation(source, 200, 200, rng=n), f"obs{n}")
    broken = next(Path("obs2").rglob("*det2*"))
    whole = broken.read_bytes()
    broken.write_bytes(whole[:30_000])
    return "obs0 obs1 obs2 obs3", lambda: broken.write_bytes(whole)


def test_a_survey_outlives_a_failure_and_redoes_only_what_is_missing(campaign, capsys):
    folders, mend = campaign
    assert run("lags", f"{folders} {OPTIONS}") == 1
    assert "1 of the 4 observations failed" in capsys.readouterr().err
    assert sp.StackedAmplitudes.read("pollags.ecsv").n_stacked == [3]
    mend()
    assert run("lags", f"{folders} {OPTIONS} --xspec") == 0
    assert capsys.readouterr().out.count("already done") == 3 and Path("pollags_pa_im.rsp").exists()
    assert sp.StackedAmplitudes.read("pollags.ecsv").n_stacked == [4]
    assert run("lags", f"{folders} {OPTIONS} --radius 60") == 0
    assert "already done" not in capsys.readouterr().out
    shutil.copytree("obs0", "copy")
    assert run("lags", f"obs0 copy {OPTIONS} --radius 60") == 1
    assert "same observation" in capsys.readouterr().err


@pytest.mark.parametrize("given", ["pattern", "linked"])
def test_a_rerun_notices_a_change_that_keeps_the_size_and_the_date(given, capsys):
    source = sp.VariableSource(sp.Pulsation(1.0), pd=0.6, pa_rms=0.1)
    paths = sp.write_observation(sp.simulate_observation(source, 100, 200, rng=1), "obs")
    Path("linked").mkdir()
    Path("linked/event_l2").symlink_to(paths[0].parent.resolve())
    words = f"{'obs/event_l2/*.fits' if given == 'pattern' else 'linked'} {OPTIONS}"
    for expected in (0, 1):
        assert run("lags", words) == 0
        assert capsys.readouterr().out.count("already done") == expected
    before = paths[0].stat()
    with fits.open(paths[0], mode="update") as hdus:
        hdus[1].data["Q"] *= -1
    os.utime(paths[0], ns=(before.st_atime_ns, before.st_mtime_ns))
    assert paths[0].stat().st_size == before.st_size and run("lags", words) == 0
    assert "already done" not in capsys.readouterr().out
    paths[2].unlink()
    assert run("lags", words) == 0 and "already done" not in capsys.readouterr().out


@needs("distributed")
def test_a_server_that_is_no_scheduler_is_given_up_on(monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert run("lags", f"obs {OPTIONS} --scheduler {address}") == 1
    assert "not its dashboard's" in capsys.readouterr().err


@pytest.mark.chain
@needs("distributed")
def test_a_dashboard_and_another_version_are_refused(monkeypatch, capsys):
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "__version__", "0.0.1")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **options) as local:
        dashboard = f"127.0.0.1:{local.scheduler.http_server.port}"
        for address in (dashboard, local.scheduler_address):
            assert run("lags", f"obs {OPTIONS} --scheduler {address}") == 1
    said = capsys.readouterr().err
    assert "not its dashboard's" in said and f"the scheduler has version {sp.__version__}" in said


def dies_once(options, events):
    """Stands in for the analysis, and takes its worker down the first time that it meets obs1."""
    mark = Path(options.files[0]).with_name("died")
    if options.files[0].endswith("obs1") and not mark.exists():
        mark.touch()
        time.sleep(0.2)
        os._exit(1)
    return sp.PolarimetricLagSpectrum(events, BAND, *ANALYSIS)


@pytest.mark.chain
@needs("distributed")
def test_a_cluster_gives_the_same_stack_though_a_worker_dies(campaign, monkeypatch, capsys):
    from distributed import LocalCluster

    assert run("lags", f"{campaign[0]} {OPTIONS} -o here.ecsv") == 1
    monkeypatch.setattr(command, "lag_spectrum", dies_once)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as local:
        assert (
            run(
                "lags",
                f"{campaign[0]} {OPTIONS} -o there.ecsv --scheduler {local.scheduler_address}",
            )
            == 1
        )
    assert Path("died").exists() and "obs2 failed" in capsys.readouterr().err
    here, there = (sp.StackedAmplitudes.read(f"{name}.ecsv") for name in ("here", "there"))
    assert there.n_stacked == [3] and (there.pa_rms, there.pd_lag_err) == (
        here.pa_rms,
        here.pd_lag_err,
    )


def test_a_constant_folded_through_the_response_fits_the_weighted_mean(swinging):
    with pytest.warns(sp.PolarimetryWarning, match="does not vary"):
        blanks = sp.PolarimetricLagSpectrum(swinging, [0, 0.5, 1.5, 3], 1 / 8, 8)
    spectrum = fits.getdata(blanks.to_xspec("b")[0], "SPECTRUM")
    assert spectrum["QUALITY"].tolist() == [5, 0, 5] and np.isfinite(spectrum["RATE"]).all()
    lags = sp.PolarimetricLagSpectrum(swinging, BAND, *ANALYSIS, energy_edges=[2, 2.5, 4, 8])
    assert len(lags.to_xspec("a")) == 8
    spectrum, header = fits.getdata("a_u_im.pha", "SPECTRUM", header=True)
    matrix, keys = fits.getdata(header["RESPFILE"], "MATRIX", header=True)
    model = np.zeros(header["DETCHANS"])
    model[matrix["F_CHAN"] - keys["TLMIN4"]] = (matrix["ENERG_HI"] - matrix["ENERG_LO"]) * matrix[
        "MATRIX"
    ]
    weights = (header["EXPOSURE"] * model / spectrum["STAT_ERR"]) ** 2
    truth = 1 / lags.covariance[0, :, 3, 3]
    assert np.average(spectrum["RATE"] / model, weights=weights) == pytest.approx(
        np.average(lags.u_amplitude[0].imag, weights=truth)
    )
    assert weights.sum() == pytest.approx(truth.sum())


def test_the_incoherent_power_is_the_sum_over_pairs_of_events(capsys):
    events = forward.observe(1, gti=[(0, 64)], rate=5, start=0)
    events = sp.PolarimetricEventList(events.time, phi=events.phi, gti=events.gti)
    found = sp.StokesPowerspectrum(events, (0.5, 3.9), 1 / 8, 8)
    y, freq = events.q + 1j * events.u, np.arange(4, 32) / 8
    y, segment, bins = y - y.mean(), events.time // 8, np.floor(8 * events.time) / 8
    pairs = (segment == segment[:, None]) & ~np.eye(y.size, dtype=bool)
    kernel = np.cos(2 * np.pi * (bins - bins[:, None])[..., None] * freq).sum(axis=2) * pairs
    scale = 2 / pairs.sum() / np.mean(np.sinc(freq / 8) ** 2)
    assert found.variance[0] == pytest.approx(scale * (y.conj() @ kernel @ y).real)
    null_err = scale * np.sqrt(2 * np.sum(kernel**2) * np.sum(np.cov(y.real, y.imag) ** 2))
    assert found.variance_err[0] == pytest.approx(null_err, rel=0.03)
    assert run("lags", "--demo --incoherent") == 0
    assert "the polarisation varies" in capsys.readouterr().out
    found = sp.StokesPowerspectrum.read("pollags_demo.ecsv")
    assert found.rms[found.sigma.argmax()] == pytest.approx(0.094, abs=0.015)
