import numpy as np
import pytest

import geotomo as gt
from geotomo.cli import main
from tests.builders import rms

pytestmark = pytest.mark.filterwarnings("ignore:.*smoothed to keep:geotomo.GeotomoWarning")


@pytest.mark.parametrize(
    ("pattern", "hints", "counts", "periods", "stations"),
    [
        ("taipei/surfdataTB.dat", {}, 2061, 26, 20),
        ("hawaii/*.csv", {}, 9095, 15, 60),
        ("usa/*.txt", {"period": 10}, 137_871, 1, None),
        ("global/*.gz", {"period": 50}, 282_579, 1, None),
        ("global_major_arcs/data_50", {"period": 50}, 4000, 1, None),
        ("alps/*.dat", {}, [146_161, 233_656], 17, None),
        ("east_himalaya/All*.dat", {}, [19_172, 10_602], 36, 48),
        ("mctomo_sample/stimes.dat", {}, 110, 13, 7),
    ],
)
def test_every_set_reads(real_data, pattern, hints, counts, periods, stations):
    picks = gt.read(real_data / "dispersion" / pattern, **hints)
    assert picks.velocity.count(["ray", "period"]).values.tolist() == counts
    assert picks.sizes["period"] == periods
    assert stations in (None, len({*picks.source.values, *picks.receiver.values}))
    assert 0.8 < picks.velocity.median() < 4.6
    if pattern.startswith("global/"):
        assert (abs(picks.source_longitude - picks.receiver_longitude) > 180).sum() == 77_539
    if pattern.startswith("global_major"):
        assert (picks.distance > 20_015).sum() == 2000


def test_yao_files_agree_with_the_dsurftomo_file(real_data):
    folder = real_data / "dispersion/taipei"
    yao, whole = gt.read(folder / "picks/*"), gt.read(folder / "surfdataTB.dat")
    for ray in yao.ray.values:
        curve = yao.sel(ray=ray).dropna("period")
        twin = whole.isel(ray=int(np.argmin(np.abs(whole.distance.values - curve.distance.item()))))
        np.testing.assert_allclose(curve.velocity, twin.velocity.sel(period=curve.period))


@pytest.mark.filterwarnings("ignore:.*suspect station")
@pytest.mark.parametrize(
    ("pattern", "period", "spacing", "peer"),
    [("hawaii/*.csv", 4.5, 0.05, 0.793), ("taipei/surfdataTB.dat", 1.4, 0.01, 1.231)],
)
def test_held_out_paths_are_predicted_as_well_as_by_tuned_seislib(
    real_data, pattern, period, spacing, peer
):
    picks = gt.read(real_data / "dispersion" / pattern, period=period)
    residuals = []
    for fold in range(5):
        held = picks.ray % 5 == fold
        model, test = picks.sel(ray=~held).tomo.invert(spacing=spacing), picks.sel(ray=held)
        residuals += list((test.distance / test.velocity - model.tomo.predict(test)).values)
    assert np.isfinite(residuals).all()
    assert rms(residuals) < 1.05 * peer


def test_the_command_takes_taipei_to_maps(real_data, tmp_path):
    store = str(tmp_path / "taipei.zarr")
    assert (
        main(["invert", str(real_data / "dispersion/taipei/surfdataTB.dat"), "--out", store]) == 0
    )
    model = gt.open(store)
    assert np.isfinite(model.velocity_std).all()
    # The basin is slow in the west and meets hills in the east.
    west, east = (
        model.velocity.sel(longitude=longitude, latitude=25.07, method="nearest")
        for longitude in (121.45, 121.55)
    )
    assert (west < east).all()
