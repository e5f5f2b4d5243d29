import sys

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.ixpe.calibration import modfactor

from .. import products
from ..conftest import needs


def read(**options):
    products.observation("obs")
    return sp.PolarimetricEventList.from_ixpe("obs", **options)


def by_detector(events):
    return [events.mu[events.detector_id == n].mean() for n in (1, 2, 3)]


@pytest.fixture
def caldb(tmp_path, monkeypatch):
    """The observation is in August 2023."""
    folder = tmp_path / "caldb/data/ixpe/gpd/cpf/modfact"
    for n in (1, 2, 3):
        for name, value, date, weighting in [
            ("20210101_mfact_01", 0.1, "2021-01-01", "NONE"),
            ("20230701_mfact_01", 0.2, "2023-07-01", "NONE"),
            ("20230701_mfact_02", 0.3, "2023-07-01", "NONE"),
            ("20230701_mfact_alpha075_02", 0.4, "2023-07-01", "ALPHA075"),
            ("20240101_mfact_02", 0.5, "2024-01-01", "NONE"),
        ]:
            path = folder / f"ixpe_d{n}_{name}.fits"
            products.modulation_factor(path, n, value + n / 100, date, weighting)
    monkeypatch.setenv("CALDB", str(tmp_path / "caldb"))


@pytest.mark.usefixtures("caldb")
def test_caldb_is_chosen_by_detector_date_and_weighting():
    events = read()
    assert by_detector(events) == pytest.approx([0.31, 0.32, 0.33])
    assert "ixpe_d2_20230701_mfact_02.fits (CALDB)" in events.summary()
    assert by_detector(read(weighted=True)) == pytest.approx([0.41, 0.42, 0.43])


@pytest.mark.usefixtures("caldb")
def test_the_users_number_or_files_come_first():
    assert by_detector(read(modfactor=0.25)) == pytest.approx([0.25] * 3)
    own = [products.modulation_factor(f"m{n}.fits", n, 0.2 * n) for n in (3, 1, 2)]
    assert by_detector(read(modfactor=own)) == pytest.approx([0.2, 0.4, 0.6])
    with pytest.warns(sp.PolarimetryWarning, match="an unweighted modulation factor"):
        read(modfactor=own, weighted=True)
    with pytest.raises(sp.InvalidFileError, match="none of the modfactor files is for DU2"):
        read(modfactor=own[:2])


@needs("ixpeobssim")
@pytest.mark.parametrize("weighted", [False, True])
def test_ixpeobssims_files_come_next_and_agree_with_the_table(weighted, monkeypatch):
    theirs = read(weighted=weighted)
    assert "obssim20230702" in theirs.summary() and ("alpha075" in theirs.summary()) == weighted
    monkeypatch.setattr(modfactor, "ixpeobssim_folder", lambda part: None)
    table = read(weighted=weighted)
    assert "built-in" in table.summary()
    np.testing.assert_allclose(table.mu, theirs.mu, rtol=0.1)
    np.testing.assert_allclose(table.mu[table.energy > 3], theirs.mu[table.energy > 3], rtol=0.035)


@needs("ixpeobssim")
def test_reading_ixpeobssims_responses_does_not_import_it():
    """Other tests run it only in processes of its own."""
    assert "(ixpeobssim)" in read().summary() and "ixpeobssim" not in sys.modules
