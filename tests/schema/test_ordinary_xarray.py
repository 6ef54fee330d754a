"""Results behave as ordinary datasets, whatever the lengths of their side tables."""

import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from tests import body_builders
from tests.fixtures.make import unpacked

JOINING = {"join": "outer", "coords": "different", "compat": "equals"}


def with_trials(model, count):
    """As a method returns it: with a trade-off table that has no index."""
    curve = xr.Variable(("period", "trial"), np.ones((model.sizes["period"], count)))
    plain = model.drop_dims("trial", errors="ignore")
    return plain.assign_coords(tradeoff_misfit=curve * np.arange(count))


@pytest.fixture(scope="module")
def pair(picks):
    def method(data, *, trials, regularisation):
        return with_trials(data.tomo.invert(regularisation=regularisation), trials)

    data = picks.tomo.kernel(spacing=1)
    return (
        data.tomo.invert(method, trials=5, regularisation=1e2),
        data.isel(ray=slice(20, None)).tomo.invert(method, trials=8, regularisation=1e5),
    )


def reopened(data, path):
    data.tomo.save(path)
    return gt.open(path)


def test_results_concatenate_and_come_apart_again(pair, picks, tmp_path):
    both = reopened(xr.concat(pair, "run", **JOINING), tmp_path / "both.zarr")
    for number, model in enumerate(pair):
        one = both.isel(run=number)
        np.testing.assert_array_equal(one.velocity, model.velocity)
        assert len(one.tomo.table("tradeoff")) == len(model.tomo.table("tradeoff"))
        assert len(one.tomo.table("residual")) == len(model.tomo.table("residual"))
        assert one.tomo.validate().sizes["ray"] == model.sizes["ray"]
        np.testing.assert_allclose(one.tomo.predict(picks), model.tomo.predict(picks))


def test_the_mean_of_two_results_is_a_model(pair, picks):
    times = [one.tomo.predict(picks) for one in (*pair, (pair[0] + pair[1]) / 2)]
    np.testing.assert_allclose(times[2], (times[0] + times[1]) / 2, rtol=2e-3)


def test_old_stores_subtract_by_their_fields(tmp_path):
    old = gt.open(unpacked("map", tmp_path))
    other = old.isel(trial=slice(2), ray=slice(5)).assign(velocity=old.velocity.variable - 0.1)
    for change in (old.tomo.fields() - other.tomo.fields(), old.tomo.difference(other)):
        np.testing.assert_allclose(change.velocity.sel(period=8), 0.1)


def test_volumes_with_different_reference_models_subtract_and_concatenate():
    grid = gt.grid((51, 53, 35, 37), 0.5, depths=[0, 10, 20])
    backgrounds = [
        gt.model_1d(depth=depth, vp=5 + 0.05 * np.array(depth)) for depth in ([0, 40], [0, 9, 30])
    ]
    volumes = [gt.synthetic.checkerboard(grid, 1, 0.05, background=one) for one in backgrounds]
    np.testing.assert_allclose((volumes[0] - volumes[1]).vp, 0, atol=1e-12)
    arrivals = body_builders.arrivals_between(*body_builders.geometry(2, 3))
    first = xr.concat(volumes, "run", **JOINING).isel(run=0)
    np.testing.assert_allclose(first.tomo.predict(arrivals), volumes[0].tomo.predict(arrivals))


def differences(pair, tmp_path):
    first, second = pair
    faster = first.assign(velocity=first.velocity + 0.4).assign_coords(residual=first.residual + 1)
    return {
        "plain": first - second,
        "positive everywhere": faster - first,
        "of periods": first.isel(period=1) - first.isel(period=0),
        "lazy": reopened(faster, tmp_path / "a.zarr") - reopened(first, tmp_path / "b.zarr"),
        "none at all": first - first,
        "explicit": faster.tomo.fields()[["velocity"]].tomo.difference(first),
    }


@pytest.mark.slow
def test_a_difference_is_saved_and_is_never_taken_for_a_model(pair, picks, tmp_path):
    for name, change in differences(pair, tmp_path).items():
        stored = reopened(change, tmp_path / f"{name}.zarr")
        np.testing.assert_array_equal(stored.velocity, change.velocity)
        assert stored.velocity.attrs["long_name"] == "difference of velocity", name
        for one in (change, stored):
            with pytest.raises(gt.GeotomoError, match="difference of two models"):
                one.tomo.predict(picks)
            with pytest.raises(gt.GeotomoError, match="difference of two models"):
                one.tomo.invert("depth")


def test_a_model_plus_a_difference_is_a_model(pair, picks, tmp_path):
    first, second = pair
    restored = second + reopened(first - second, tmp_path / "d.zarr")
    np.testing.assert_allclose(restored.tomo.predict(picks), first.tomo.predict(picks))


def test_a_faulty_model_is_not_taken_for_a_difference(pair):
    model = pair[0]
    for fill, latitudes in ((-1, 1), (-999, 4), (-1, 4)):
        bad = model.copy(deep=True)
        bad.velocity.values[:, :latitudes] = fill
        with pytest.raises(gt.GeotomoError, match=f"velocity is {fill} at"):
            bad.tomo.validate()
    corner = model.assign(ray_count=0 * model.ray_count)
    assert corner.tomo.validate("map").velocity.attrs["long_name"] == "velocity"


def test_a_difference_is_drawn_on_a_scale_centred_on_zero(pair):
    ax = (pair[0] - pair[1]).tomo.plot.map(period=10)
    (mesh,) = [one for one in ax.collections if one.colorbar]
    assert mesh.norm.vmin == -mesh.norm.vmax
    assert mesh.get_array().count() == pair[0].velocity.sel(period=10).size
    assert mesh.colorbar.ax.get_ylabel() == "Difference of velocity (km/s)"


def test_an_explicit_difference_carries_errors_and_coverage(pair):
    first, second = pair
    change = first.tomo.difference(second)
    errors = [one.velocity_std.values for one in pair]
    np.testing.assert_allclose(change.velocity_std, np.hypot(*errors))
    np.testing.assert_array_equal(change.ray_count, second.ray_count)
    with pytest.raises(gt.GeotomoError, match="differ in their grid"):
        first.tomo.difference(second.isel(latitude=slice(1, None)))


def test_the_fields_make_a_dataframe_with_a_row_a_cell(model, picks):
    frame = model.tomo.to_dataframe()
    assert frame.index.names == list(model.velocity.dims)
    np.testing.assert_array_equal(frame["velocity"], model.velocity.values.ravel())
    assert model.tomo.fields().to_dataframe().index.names == frame.index.names
    assert len(picks.tomo.kernel(spacing=1).tomo.to_dataframe()) == picks.velocity.size


def test_a_tree_holds_every_variable_once(model, picks):
    for data in (model, picks.tomo.kernel(spacing=1)):
        tree = data.tomo.tree()
        assert list(tree.data_vars) == list(data.data_vars)
        columns = [name for child in tree.children.values() for name in child.data_vars]
        assert len(columns) == len({*columns})
        kept = {*columns, *tree.variables, *data.dims}
        assert kept >= {*data.variables}
    tree = model.tomo.tree()
    assert {"summary", "residual", "tradeoff", "rays"} <= {*tree.children}
    np.testing.assert_array_equal(tree["residual"]["residual"], model.residual)


def test_the_grid_is_visible_in_a_repr(model, tmp_path):
    for data in (model, reopened(model, tmp_path / "m.zarr"), model.sel(period=10)):
        assert "* latitude" in repr(data)
        assert "* longitude" in repr(data)
        html = data._repr_html_().partition("Coordinates")[2]
        assert html.index(">longitude<") < html.index(">status<")
