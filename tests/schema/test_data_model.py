import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geotomo as gt
from geotomo.schema.registry import VARIABLES
from geotomo.schema.units import unit_registry
from tests.builders import end_points, network

ENDS = end_points([(50, 30, 52, 33), (50, 30, 55, 31)])
QUICK = {"regularisation": 1e3, "uncertainty": False}


def test_rows_of_one_pair_share_a_ray_and_repeats_get_their_own():
    table = pd.DataFrame(end_points([(50, 30, 52, 33)] * 3 + [(50, 30, 55, 31)]))
    picks = gt.dispersion_picks(table.assign(period=[10, 20, 10, 20], velocity=[3, 3.2, 3.1, 3.3]))
    np.testing.assert_array_equal(picks.velocity, [[3, 3.2], [3.1, np.nan], [np.nan, 3.3]])


def test_distance_is_spherical():
    rays = gt.rays(**end_points([(0, 0, 90, 0), (0, 0, 90, 0)]), major_arc=[False, True])
    np.testing.assert_allclose(rays.distance, np.array([0.5, 1.5]) * np.pi * 6371)


def test_time_errors_become_velocity_errors():
    picks = gt.dispersion_picks(**ENDS, travel_time=100, travel_time_std=2, period=10)
    np.testing.assert_allclose(picks.velocity_std / picks.velocity, 0.02)


def test_arguments_take_strings_and_quantities():
    velocity = unit_registry().Quantity([3000, 3100], "m/s")
    picks = gt.dispersion_picks(**ENDS, velocity=velocity, velocity_std="20 m/s", period="0.5 min")
    assert picks.period.values.tolist() == [30]
    np.testing.assert_allclose(picks.velocity[:, 0], [3, 3.1])
    np.testing.assert_allclose(picks.velocity_std, 0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"velocity": [3, 3100]}, "row 1: velocity is 3100.*m/s"),
        ({"velocity": [3, -1]}, "row 1: velocity is -1"),
        ({"velocity": [3, 3, 3]}, r"velocity is \(3,\)"),
        ({"source_latitude": [30, 120]}, "row 1.*swapped"),
        ({"source_longitude": [np.nan, 50]}, "row 0: source_longitude is missing"),
        ({"receiver_longitude": -130, "receiver_latitude": -30}, "antipodal"),
        ({"wave": "raleigh"}, "did you mean 'rayleigh'"),
        ({"period": None}, "need period"),
        ({"period": 0}, "period is 0"),
        ({"receiver_latitude": None}, "missing receiver_latitude"),
    ],
)
def test_bad_picks_are_named(changes, message):
    with pytest.raises(gt.GeotomoError, match=message):
        gt.dispersion_picks(**{**ENDS, "velocity": 3, "period": 10, **changes})


def every_kind(picks, model):
    arrivals = gt.arrivals(
        **ENDS,
        source_depth=5,
        receiver_depth="-1200 m",
        travel_time=[60, 80],
        phase=["P", "Sg"],
        origin_time="2020-01-02T03:04:05",
    )
    rays, grid = gt.rays(**ENDS), gt.grid((0, 2, 0, 2), 1)
    along = ("ray", "point"), np.zeros((2, 3))
    return {
        "rays": rays,
        "grid": grid,
        "dispersion picks": picks.tomo.kernel(spacing=1),
        "dispersion curve": xr.Dataset({"velocity": ("period", [3.0])}, {"period": [5.0]}),
        "map": model,
        "arrivals": arrivals,
        "ray paths": rays.assign(path_longitude=along, path_latitude=along),
        "1-D model": xr.Dataset({"vp": ("depth", [5.0, 6.0])}, {"depth": [0.0, 9.0]}),
        "volume": grid.assign(vs=(("depth", *grid.dims), np.ones((1, 2, 2)))).assign_coords(
            depth=[1.0]
        ),
        "waveforms": rays.assign(cross_correlation=(("ray", "lag"), np.ones((2, 1)))).assign_coords(
            lag=[0.0]
        ),
    }


def test_every_kind_is_recognised_quantified_and_stored(picks, model, tmp_path):
    for name, data in every_kind(picks, model).items():
        assert gt.schema.kind_of(data) == name
        data = data.tomo.validate()
        quantified = data.tomo.quantify()
        xr.testing.assert_identical(quantified.tomo.validate(), data)
        quantified.tomo.save(tmp_path / name)
        xr.testing.assert_identical(gt.open(tmp_path / name), data.assign_attrs(geotomo_format=1))


def test_quantify_gives_working_quantities(model):
    quantified = model.tomo.quantify()
    in_metres = quantified.velocity.pint.to("m/s").pint.magnitude
    np.testing.assert_allclose(in_metres, 1000 * model.velocity)


def test_every_registered_unit_is_one_that_pint_knows():
    for name, variable in VARIABLES.items():
        assert unit_registry().Quantity(2, variable.units or "1").magnitude == 2, name


@pytest.mark.parametrize("units", ["m/s", "m s-1", "m.s-1", "meter / second"])
def test_units_attributes_are_honoured(picks, units):
    other = picks.assign(velocity=(picks.velocity * 1000).assign_attrs(units=units))
    other = other.assign_coords(period=(picks.period * 1000).assign_attrs(units="ms"))
    expected = picks.tomo.invert(spacing=1, **QUICK)
    for data in (other, other.tomo.quantify()):
        xr.testing.assert_allclose(data.tomo.invert(spacing=1, **QUICK), expected, atol=1e-5)
    assert other.velocity.attrs["units"] == units


def test_validation_names_what_is_wrong(picks):
    wrong = picks.copy(deep=True)
    wrong.velocity[7, 0] = 3100
    with pytest.raises(gt.GeotomoError, match=r"velocity is 3100 at ray 7, period 10\.0"):
        wrong.chunk().tomo.invert()
    with pytest.raises(gt.GeotomoError, match="velocity is in 's/km'"):
        picks.assign(velocity=picks.velocity.assign_attrs(units="s/km")).tomo.validate()
    with pytest.raises(gt.GeotomoError, match="lacks source_latitude"):
        picks.drop_vars("source_latitude").tomo.validate()
    with pytest.raises(gt.GeotomoError, match="of no kind"):
        xr.Dataset({"x": 1}).tomo.validate()


def test_results_record_their_making(model):
    assert model.attrs["method"] == "tikhonov"
    assert model.attrs["seed"] == 0
    assert json.loads(model.attrs["options"])["order"] == 1
    assert json.loads(model.attrs["versions"])["geotomo"] == gt.__version__
    steps = [line.split("(")[0] for line in model.attrs["history"].splitlines()]
    assert steps == ["dispersion_picks", "kernel", "invert"]


def test_side_tables(model, picks):
    assert len(model.tomo.fields().to_dataframe()) == model.velocity.size
    residuals = model.tomo.table("residual")
    assert len(residuals) == picks.velocity.count()
    assert {*residuals["pick_status"]} <= {"used", "downweighted"}
    assert model.sel(period=10).tomo.table("summary").loc[10.0, "status"] == "ok"
    assert model.tomo.table("tradeoff").notna().all(axis=None)
    kernel = picks.tomo.kernel(spacing=1)
    totals = kernel.tomo.table("kernel").groupby("ray")["kernel_weight"].sum()
    np.testing.assert_allclose(totals, kernel.tomo.table("rays")["distance"])
    xr.testing.assert_equal(kernel.tomo.fields(), picks)
    with pytest.raises(gt.GeotomoError, match="did you mean 'residual'"):
        model.tomo.table("residuals")


def test_concat_unites_periods_waves_units_and_variables():
    first = gt.dispersion_picks(**ENDS, velocity=[3, 3.1], velocity_std=0.1, period=10)
    second = gt.dispersion_picks(**ENDS, velocity=[4, 4.1], period=20, wave="love")
    second["velocity"] = (second.velocity * 1000).assign_attrs(units="m/s")
    joined = gt.concat([first, second.sel(period=20)])
    assert joined.ray.values.tolist() == [0, 1, 2, 3]
    assert joined.velocity.count() == 4
    np.testing.assert_allclose(joined.velocity.sel(wave="love", period=20)[2:], [4, 4.1])
    assert joined.velocity_std.count() == 2
    assert joined.velocity_type.item() == "phase"


def test_concat_joins_maps_with_their_tables(picks, model):
    love = picks.assign_coords(wave="love").isel(ray=slice(150), period=[1])
    other = love.tomo.invert(grid=model, **QUICK)
    joined = gt.concat([model, other])
    np.testing.assert_array_equal(joined.velocity.sel(wave="rayleigh"), model.velocity)
    np.testing.assert_array_equal(joined.velocity.sel(wave="love", period=[20]), other.velocity)
    assert joined.status.values.tolist() == [["ok", "ok"], ["no picks", "ok"]]
    assert joined.residual.count() == model.residual.count() + other.residual.count()
    with pytest.raises(gt.GeotomoError, match="same period"):
        gt.concat([model, model])


def test_concat_refuses_what_does_not_belong_together(picks, model):
    coarse, fine = picks.tomo.kernel(spacing=1), picks.tomo.kernel(spacing=0.5)
    for parts, message in [
        ([picks, model], "of one kind"),
        ([picks, coarse], "only some"),
        ([coarse, fine], "one grid for all"),
        ([], "at least one"),
    ]:
        with pytest.raises(gt.GeotomoError, match=message):
            gt.concat(parts)


def test_plain_concat_of_different_datasets_is_refused(picks):
    other = gt.dispersion_picks(**end_points(network(4, seed=5)), velocity=3, period=10)
    with pytest.raises(gt.GeotomoError, match=r"share the label 0.*gt\.concat"):
        xr.concat([picks.sel(period=[10]), other], "ray").tomo.invert()


@pytest.mark.parametrize(
    ("region", "spacing", "longitudes", "rows"),
    [
        ((170, -170, 0, 10), 5, [172.5, 187.5], 2),
        ("global", "2 deg", [-179, 179], 90),
        ((0, 0.3, 0, 0.25), 0.1, [0.05, 0.25], 3),
        ((0, 4, 59, 61), "111.19492664455873 km", [1, 3], 2),
    ],
)
def test_grids(region, spacing, longitudes, rows):
    grid = gt.grid(region, spacing)
    np.testing.assert_allclose(grid.longitude[[0, -1]], longitudes)
    assert grid.sizes["latitude"] == rows
