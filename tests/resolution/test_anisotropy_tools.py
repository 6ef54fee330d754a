"""Anisotropic test models, scores, leakage, figures and export; and other tools on such results."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import LineCollection

import geotomo as gt
from geotomo.cli import main
from geotomo.errors import collected_warnings
from geotomo.geometry import from_local
from geotomo.plot.canvas import project
from geotomo.summary import describe
from tests.builders import end_points, network, rays_between

REGION = (49.5, 56.5, 29.5, 35.5)
GRID = gt.grid(REGION, 1)
FIXED = {
    "grid": GRID,
    "azimuthal": True,
    "regularisation": 1e3,
    "azimuthal_regularisation": 1e6,
    "ellipsoid": False,
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def measured(truth, ends=None, noise="0.2 s"):
    rays = rays_between(network(24) if ends is None else ends).assign_coords(period=20.0)
    return rays.tomo.simulate(truth, noise=noise)


@pytest.fixture(scope="module")
def truth():
    """Fast along north, where azimuths wrap round."""
    board = gt.synthetic.checkerboard(GRID, 3, 0.03, smooth=True)
    return gt.synthetic.anisotropy(GRID, 0.02, azimuth=0, background=board)


@pytest.fixture(scope="module")
def synthetic(truth):
    return measured(truth)


@pytest.fixture(scope="module")
def result(synthetic):
    late = (synthetic.receiver_longitude == synthetic.receiver_longitude[10]) | (
        synthetic.source_longitude == synthetic.receiver_longitude[10]
    )
    time = synthetic.distance / synthetic.velocity + 6 * late
    picks = synthetic.assign(velocity=(synthetic.distance / time).variable)
    with pytest.warns(gt.GeotomoWarning, match="suspect station"):
        return picks.tomo.invert(station_terms=True, **FIXED)


def bars_of(ax):
    lines = [one for one in ax.collections if isinstance(one, LineCollection) and one.zorder == 5]
    return np.array(lines[0].get_segments()) if lines else np.empty((0, 2, 2))


@pytest.mark.parametrize("harmonic", [2, 4])
def test_a_uniform_model_gives_the_cosine_of_azimuth(harmonic):
    azimuth = np.radians(np.arange(0, 360, 25.0))
    ends = np.column_stack([0 * azimuth, 0 * azimuth, np.sin(azimuth), np.cos(azimuth)])
    truth = gt.synthetic.anisotropy(gt.grid((-2, 2, -2, 2), 0.5), "1%", 25, harmonic=harmonic)
    expected = 3 * (1 + 0.01 * np.cos(harmonic * (azimuth - np.radians(25))))
    np.testing.assert_allclose(measured(truth, ends, 0).velocity.squeeze(), expected, rtol=1.5e-4)


def test_outlines_and_backgrounds():
    west, east = ([(x, 30), (x + 3, 30), (x + 3, 33), (x, 33)] for x in (49.5, 53.5))
    truth = gt.synthetic.anisotropy(GRID, [0.01, 0.03], [-10, 60], outlines=[west, east])
    row = truth.sel(latitude=31, longitude=[51, 53, 55])
    np.testing.assert_allclose(row.azimuthal_amplitude, [1, 0, 3])
    np.testing.assert_allclose(row.fast_azimuth[[0, 2]], [170, 60])
    both = gt.synthetic.anisotropy(GRID, 0.01, 100, harmonic=4, background=truth)
    assert both.fast_azimuth.equals(truth.fast_azimuth)
    np.testing.assert_allclose(both.fast_azimuth_4psi, 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amplitude": 2}, "fraction"),
        ({"azimuth": [0, 1]}, "one number"),
        ({"harmonic": 3}, "2 or 4"),
        ({"smooth": True}, "give its size"),
        ({"background": gt.synthetic.checkerboard(gt.grid(REGION, 0.5), 2)}, "another grid"),
    ],
)
def test_bad_test_models(options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        gt.synthetic.anisotropy(GRID, **options)


def test_scores_of_a_known_error():
    truth = gt.synthetic.anisotropy(gt.grid(REGION, 0.25), 0.02, 175)
    scored = gt.synthetic.anisotropy(GRID, 0.01, 5).tomo.compare(truth)
    turn = np.radians(20)
    assert scored.azimuth_error == pytest.approx(10)
    assert scored.amplitude_recovery == pytest.approx(0.5 * np.cos(turn))
    assert scored.anisotropy_error == pytest.approx(np.sqrt(5 - 4 * np.cos(turn)))
    np.testing.assert_allclose(scored.true_fast_azimuth, 175)
    false = gt.synthetic.anisotropy(GRID, 0.01).tomo.compare(gt.synthetic.checkerboard(GRID, 2))
    assert false.anisotropy_error == pytest.approx(1)
    assert np.isnan([false.azimuth_error, false.amplitude_recovery]).all()


def test_an_inversion_recovers_the_test_model(result, truth):
    scored = result.tomo.compare(truth)
    assert scored.azimuth_error < 5
    assert scored.amplitude_recovery == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_leakage_is_large_only_where_azimuths_are_few():
    stripes = gt.synthetic.stripes(GRID, 2, 0.03, azimuth=90)
    truth = gt.synthetic.anisotropy(GRID, 0.01, 90, size=3, background=stripes)
    ends = network(30)
    along_east = abs(ends[:, 1] - ends[:, 3]) < 0.25 * abs(ends[:, 0] - ends[:, 2])
    options = FIXED | {"azimuthal_regularisation": 1e3, "truth": truth, "min_rays": 3}
    wide, narrow = (
        measured(truth, own).tomo.leakage(**options) for own in (ends, ends[along_east])
    )
    for name in ("anisotropy_leakage", "velocity_leakage"):
        assert wide[name] < 0.4 * narrow[name]
    assert narrow.anisotropy_leakage > 0.5
    assert len(bars_of(narrow.tomo.plot.fast_axes()))


@pytest.mark.slow
def test_leakage_of_a_result_at_several_periods(picks):
    with collected_warnings():
        leaked = picks.tomo.leakage(spacing=1)
    assert leaked.period.values.tolist() == [10, 20]
    assert np.isfinite(leaked.velocity_leakage).all()
    with pytest.raises(gt.GeotomoError, match="no anisotropy"):
        picks.tomo.leakage(truth=gt.synthetic.checkerboard(GRID, 2))


@pytest.mark.slow
def test_resampling_respects_the_half_turn(synthetic, truth):
    options = FIXED | {"uncertainty": False}
    model = synthetic.tomo.bootstrap(samples=6, **options)
    assert model.fast_azimuth.min() < 10 < 170 < model.fast_azimuth.max()
    assert 0 < model.fast_azimuth_std.min() < model.fast_azimuth_std.max() < 10
    assert synthetic.tomo.split(min_rays=3, **options).azimuth_difference < 5
    assert synthetic.tomo.cross_validate(folds=3, **options).held_out_rms < 0.4
    del options["azimuthal_regularisation"]
    over = {"azimuthal_regularisation": [1e0, 1e6]}
    scores = synthetic.tomo.sweep(over=over, truth=truth, **options)
    assert scores.anisotropy_error[1] < scores.anisotropy_error[0]


def test_differences_turn_the_short_way(result):
    turned = result.assign(fast_azimuth=(result.fast_azimuth + 170) % 180)
    np.testing.assert_allclose(result.tomo.difference(turned).fast_azimuth, 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("region", "spacing"),
    [((5, 15, 43, 49), 0.1), ((-125, -65, 25, 50), 1), ((-180, 180, 60, 90), 2), ("global", 3)],
)
def test_bars_point_along_the_ground_on_every_projection(region, spacing):
    ax = gt.synthetic.anisotropy(gt.grid(region, spacing), azimuth=30).tomo.plot.fast_axes()
    bars = bars_of(ax)
    assert 100 < len(bars) < 1500
    along = bars[:, 1] - bars[:, 0]
    np.testing.assert_allclose(np.hypot(*along.T), np.hypot(*along[0]))
    places = ax.projection.as_geodetic().transform_points(ax.projection, *bars.mean(axis=1).T)
    places = places[:, 0], places[:, 1]
    step = project(ax.projection, *from_local(0.5, np.sqrt(0.75), places))
    step -= project(ax.projection, *places)
    assert abs(np.angle((along @ [1, 1j]) / (step @ [1, 1j]), deg=True)).max() < 1


@pytest.mark.slow
def test_only_significant_bars_are_drawn_and_exported(result, tmp_path):
    some = result.assign(
        azimuthal_significant=result.azimuthal_significant & (result.latitude > 32)
    )
    count = int(some.azimuthal_significant.sum())
    assert 0 < count == len(bars_of(some.tomo.plot.fast_axes(every=1)))
    assert len(bars_of(some.tomo.plot.fast_axes(significant=False))) > count
    none = some.assign(azimuthal_significant=some.azimuthal_significant & False)
    assert "No significant" in none.tomo.plot.fast_axes().texts[-1].get_text()
    some.tomo.export(tmp_path / "axes.bars")
    rows = np.loadtxt(tmp_path / "axes.bars")
    cell = some.sel(longitude=rows[0, 0], latitude=rows[0, 1]).squeeze()
    assert len(rows) == count
    np.testing.assert_allclose(rows[0, 2:], [cell.fast_azimuth, cell.azimuthal_amplitude])
    with pytest.raises(gt.GeotomoError, match="invert with azimuthal=4"):
        some.tomo.export(tmp_path / "axes.bars", "fast_azimuth_4psi")


def test_residuals_show_the_anisotropy_that_was_left_out():
    truth = gt.synthetic.anisotropy(GRID, 0.02, 120)
    truth = gt.synthetic.anisotropy(GRID, 0.01, 15, harmonic=4, background=truth)
    model = measured(truth, noise=0).tomo.invert(grid=GRID, regularisation=1e12, robust=False)
    ax = model.tomo.plot.azimuthal_residuals()
    angles, curve = next(one for one in ax.lines if "4ψ" in one.get_label()).get_data()
    expected = 2 * np.cos(np.radians(2 * angles - 240)) + np.cos(np.radians(4 * angles - 60))
    assert np.ptp(curve - expected) < 0.15
    with pytest.raises(gt.GeotomoError, match="only 0 paths lie there"):
        model.tomo.plot.azimuthal_residuals(near=(0, 0), radius="100 km")


def test_the_suspect_is_named_in_the_figure(result):
    sites = result.tomo.table("sites")
    name, fault = sites.loc[sites["station_delay"].idxmax(), ["site_name", "suspect"]]
    assert f"1  {name}: {fault}" in result.tomo.plot.station_terms().texts[-1].get_text()
    with pytest.raises(gt.GeotomoError, match="station_terms=True"):
        result.tomo.fields().tomo.plot.station_terms()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["model.zarr", "model.nc"])
def test_a_joined_result_is_saved_whole(result, synthetic, tmp_path, name):
    other = synthetic.isel(ray=slice(60)).assign_coords(period=30.0).tomo.invert(**FIXED)
    joined = gt.concat([result, other])
    joined.tomo.save(tmp_path / name)
    opened = gt.open(tmp_path / name)
    assert opened.azimuthal_significant.dtype == bool
    assert opened.tomo.table("sites").equals(joined.tomo.table("sites"))
    xr.testing.assert_allclose(opened.tomo.predict(synthetic), result.tomo.predict(synthetic))
    assert "fast_azimuth" in describe(opened)
    assert "sites" in opened.tomo.tree()


def test_exported_anisotropy_reads_back(result, synthetic, tmp_path):
    result.tomo.export(tmp_path / "map.nc")
    read = gt.read(tmp_path / "map.nc")
    for name in ("azimuthal_amplitude", "fast_azimuth", "azimuthal_significant"):
        np.testing.assert_allclose(read[name], result[name], rtol=1e-6)
    expected = result.tomo.fields().tomo.predict(synthetic)
    np.testing.assert_allclose(read.tomo.predict(synthetic), expected, rtol=1e-6)
    for name in ("map.xyz", "map.grd", "map.vts"):
        result.tomo.export(tmp_path / name, "azimuthal_significant")
    result.tomo.to_csv(tmp_path / "map.csv")
    assert "fast_azimuth" in (tmp_path / "map.csv").read_text()


@pytest.mark.slow
def test_the_command_line(synthetic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    synthetic.tomo.to_csv("picks.csv")
    assert main(["invert", "picks.csv", "--out", "a.zarr", "--spacing", "1", "--azimuthal"]) == 0
    for kind in ("fast-axes", "azimuthal-residuals", "station-terms"):
        assert main(f"plot a.zarr --kind {kind} --out {kind}.png".split()) == 0
    export = ["export", "a.zarr", "--out", "a.bars", "--period", "20"]
    assert (main(export), main(export)) == (0, 1)
    assert np.loadtxt("a.bars")[:, 3].mean() == pytest.approx(2, abs=0.3)


@pytest.mark.slow
def test_depth_takes_the_isotropic_part():
    ends = network(12)
    speeds = np.tile([3.0, 3.3, 3.6, 3.8], (len(ends), 1))
    speeds *= 1 + np.random.default_rng(0).normal(0, 0.002, speeds.shape)
    picks = gt.dispersion_picks(**end_points(ends), velocity=speeds, periods=[8, 15, 25, 40])
    picks = picks.assign_coords(wave="rayleigh", velocity_type="phase")
    with collected_warnings():
        maps = picks.tomo.invert(**FIXED | {"grid": gt.grid(REGION, 3.5)}, station_terms=True)
        plain = maps.drop_vars([name for name in maps if "azimuth" in name]).drop_dims("site")
        xr.testing.assert_allclose(*(one.tomo.invert("depth").vs for one in (maps, plain)))
