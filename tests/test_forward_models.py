"""Methods with their own forward model, variables and kinds of data."""

import os
import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo.resolution import cross_validate, sweep
from geotomo.schema import Kind, Variable, kind_of, register
from geotomo.testing import check_method

QUICK = {"regularisation": 1e3, "uncertainty": False, "robust": False}


def two_psi(rays):
    east = (rays.receiver_longitude - rays.source_longitude).variable * np.cos(np.radians(33))
    north = (rays.receiver_latitude - rays.source_latitude).variable
    return xr.DataArray(np.cos(2 * np.arctan2(east, north)))


def times(result, rays):
    return result.tomo.predict(rays) / (1 + result["strength"].mean().item() * two_psi(rays))


def anisotropic(data, *, residuals=True):
    """A map, and a uniform cos 2ψ term."""
    wave = two_psi(data)
    anomaly = data.velocity / data.velocity.mean("ray") - 1
    strength = float((anomaly * wave).mean() / (wave**2).mean())
    isotropic = data.assign(velocity=data.velocity / (1 + strength * wave))
    model = isotropic.tomo.invert("tikhonov", **QUICK)
    model["strength"] = xr.full_like(model.velocity, strength).drop_attrs()
    return model if residuals else model.tomo.fields()


@gt.method(takes="dispersion picks", gives="map", predict=times)
def declared(data):
    """The same, with its forward model."""
    return anisotropic(data)


@pytest.fixture(scope="module")
def data(picks):
    return picks.assign(velocity=picks.velocity * (1 + 0.04 * two_psi(picks))).tomo.kernel(
        spacing=1
    )


@pytest.fixture(scope="module")
def result(data):
    return data.tomo.invert(declared)


def misfit(data, time):
    return float(((data.distance / data.velocity - time) ** 2).mean() ** 0.5)


def test_a_result_is_predicted_by_its_own_forward_model(data, result, tmp_path):
    result.tomo.save(tmp_path / "m.zarr")
    predicted = gt.open(tmp_path / "m.zarr").tomo.predict(data)
    assert predicted.dims == ("ray", "period")
    assert predicted.attrs["units"] == "s"
    assert misfit(data, predicted) == pytest.approx(float(result.rms_residual.mean()), rel=0.1)
    assert misfit(data, result.drop_attrs(deep=False).tomo.predict(data)) > 2 * misfit(
        data, predicted
    )
    one = result.tomo.predict(data.sel(period=10))
    np.testing.assert_allclose(one, predicted.sel(period=10))
    synthetic = data.tomo.simulate(result)
    assert misfit(synthetic, predicted) < 1e-9


@pytest.mark.slow
def test_the_resolution_tools_use_it(data, result):
    own = float(result.rms_residual.mean())
    assert data.tomo.cross_validate(declared, folds=3).held_out_rms.mean() < 1.5 * own
    swept = data.tomo.sweep(declared, over={"spacing": [1]})
    assert float(swept.rms_residual.mean()) == pytest.approx(own, rel=0.1)
    half = data.tomo.split(declared).sel(half="odd")
    assert misfit(data, half.tomo.predict(data)) < 1.5 * own


@pytest.mark.parametrize(("residuals", "reason"), [(True, "RMS residual of"), (False, "strength")])
def test_without_one_the_result_is_refused(data, tmp_path, residuals, reason):
    data.tomo.invert(anisotropic, residuals=residuals).tomo.save(tmp_path / "m.zarr")
    stored = gt.open(tmp_path / "m.zarr")
    for call in (
        lambda: stored.tomo.predict(data),
        lambda: data.tomo.simulate(stored),
        lambda: data.tomo.cross_validate(anisotropic, folds=2, residuals=residuals),
        lambda: data.tomo.sweep(anisotropic, over={"residuals": [residuals]}),
    ):
        with pytest.raises(gt.GeotomoError, match=f"cannot reproduce.*{reason}.*predict="):
            call()
    assert stored.drop_attrs(deep=False).tomo.predict(data).notnull().all()


def test_a_stated_rms_is_evidence_too(data):
    def terse(data):
        model = anisotropic(data)
        kept = model.tomo.fields().drop_vars("strength")
        return kept.assign_coords(rms_residual=model.rms_residual.variable)

    with pytest.raises(gt.GeotomoError, match="RMS residual of"):
        data.tomo.invert(terse).tomo.predict(data)


def test_extra_fields_that_do_not_change_the_times_are_no_fault(data):
    def decorated(data, *, name, residuals):
        model = data.tomo.invert("tikhonov", **QUICK)
        model[name] = 0.5 * model.ray_count
        return model if residuals else model.tomo.fields()

    expected = data.tomo.invert("tikhonov", **QUICK).tomo.predict(data)
    for name, residuals in (("shade", True), ("coverage", False)):
        model = data.tomo.invert(decorated, name=name, residuals=residuals)
        np.testing.assert_allclose(model.tomo.predict(data), expected)


def test_a_store_cannot_name_code_to_import(data, result, tmp_path, monkeypatch):
    (tmp_path / "bystander.py").write_text("def times(result, rays): ...")
    monkeypatch.syspath_prepend(tmp_path)
    named = result.assign_attrs(forward_model="bystander:times", method="bystander")
    named["strength"] = named["strength"].assign_attrs(geotomo_plugin="bystander")
    named.tomo.save(tmp_path / "m.zarr")
    stored = gt.open(tmp_path / "m.zarr")
    with pytest.raises(gt.GeotomoError, match="neither installed nor declared"):
        stored.tomo.predict(data)
    assert "bystander" not in sys.modules
    xr.testing.assert_allclose(
        stored.tomo.predict(data, method=declared), result.tomo.predict(data)
    )


def test_methods_from_one_factory_keep_their_own_forward_models(data):
    def factory(delay):
        @gt.method(
            takes="dispersion picks", gives="map", predict=lambda m, r: m.tomo.predict(r) + delay
        )
        def delayed(data):
            return data.tomo.invert("tikhonov", **QUICK)

        return delayed

    first, second = (data.tomo.invert(factory(delay)) for delay in (1.0, 3.0))
    np.testing.assert_allclose(second.tomo.predict(data) - first.tomo.predict(data), 2)


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (lambda model, rays: times(model, rays).values, "returned ndarray"),
        (lambda model, rays: times(model, rays).isel(ray=[0]), "a value for each ray"),
        (lambda model, rays: times(model, rays)[::-1], "keep the labels"),
        (lambda model, rays: model["absent"], "KeyError.*whole result"),
    ],
)
def test_a_faulty_forward_model_is_named(data, result, faulty, message):
    method = gt.method(takes="dispersion picks", gives="map", predict=faulty)(lambda data: result)
    with pytest.raises(gt.GeotomoError, match=f"forward model.*{message}"):
        result.tomo.predict(data, method=method)


def test_options_that_a_forward_model_lacks_are_refused(data, result):
    with pytest.raises(gt.GeotomoError, match="takes no option fresnel"):
        result.tomo.predict(data, fresnel=True)


@pytest.mark.slow
def test_check_method_covers_the_forward_model(data):
    check_method(declared, data)
    with pytest.raises(AssertionError, match=r"predict its data.*cannot reproduce"):
        check_method(anisotropic, data)
    for wrong, fault in (
        (lambda model, rays: times(model, rays) + 0.2, "its own residuals"),
        (lambda model, rays: times(model, rays) * (1 + 1e-6 * rays.sizes["ray"]), "other rays"),
        (lambda model, rays: times(model, rays) + 0.05 * rays.velocity.fillna(3), "observed"),
    ):

        def copy(data):
            """Has a faulty forward model."""
            return anisotropic(data)

        method = gt.method(takes="dispersion picks", gives="map", predict=wrong)(copy)
        with pytest.raises(AssertionError, match=fault):
            check_method(method, data)


GRAVITY = '''
import numpy as np
import xarray as xr

import geotomo as gt
from geotomo.schema import Kind, Variable, register

register(
    Kind("gravity readings", ("site",), ("bouguer",), needs=("offset",)),
    Kind("gravity trend", ("power",), ("trend",)),
    bouguer=Variable("Bouguer anomaly", "mGal", valid=(-900, 900)),
    trend=Variable("coefficient of the trend", "mGal"),
    trend_condition=Variable("condition number", "1", dims=(), table="fitting"),
)

def forward(model, data):
    return (model["trend"] * data["offset"] ** model["power"]).sum("power")

@gt.method(takes="gravity readings", gives="gravity trend", predict=forward)
def invert(data, *, degree=1):
    """A polynomial."""
    design = np.vander(data["offset"].values, degree + 1, increasing=True)
    trend = np.linalg.lstsq(design, data["bouguer"].values)[0]
    tables = {"power": np.arange(degree + 1), "trend_condition": np.linalg.cond(design)}
    return xr.Dataset({"trend": ("power", trend)}, tables)
'''


@pytest.fixture
def readings(install):
    install("gravity", GRAVITY, "[geotomo.methods]\ntrend = gravity:invert\n")
    __import__("gravity")
    offset = np.linspace(-1, 1, 200)
    values = 30 + 8 * offset + np.random.default_rng(0).normal(0, 0.5, 200)
    coordinates = {"offset": ("site", offset), "line": ("site", np.arange(200) // 20)}
    return xr.Dataset({"bouguer": ("site", values / 1000, {"units": "Gal"})}, coordinates)


def test_the_tools_work_on_a_plugins_own_data(readings):
    assert kind_of(readings) == "gravity readings"
    model = readings.tomo.invert("trend")
    np.testing.assert_allclose(model.trend, [30, 8], atol=0.2)
    tested = readings.tomo.cross_validate("trend", by="line")
    assert tested.held_out_rms.item() == pytest.approx(0.5, rel=0.15)
    assert tested.held_out_rms.attrs["units"] == "mGal"
    swept = readings.tomo.sweep("trend", over={"degree": [0, 1]}, held_out_folds=3)
    np.testing.assert_allclose(swept.held_out_rms, [np.hypot(8 / 3**0.5, 0.5), 0.5], rtol=0.15)
    assert swept.rms_residual.attrs["units"] == "mGal"
    spread = readings.tomo.bootstrap("trend", samples=40).trend_std
    np.testing.assert_allclose(spread, 0.5 / 200**0.5 * np.array([1, 3**0.5]), rtol=0.35)
    np.testing.assert_allclose(readings.tomo.split("trend").trend, [[30, 8]] * 2, atol=0.3)
    synthetic = readings.tomo.simulate(model, noise="2000 µGal")
    assert (synthetic.bouguer - model.tomo.predict(readings)).std() == pytest.approx(2, rel=0.15)
    check_method("trend", readings)
    with pytest.raises(gt.GeotomoError, match=r"bouguer is 2\d+.*outside"):
        readings.assign(bouguer=readings.bouguer * 1000).tomo.validate()
    with pytest.raises(gt.GeotomoError, match="no default method for gravity readings"):
        readings.tomo.invert()


FRESH = """
import sys
import geotomo as gt
from geotomo.schema import kind_of

assert "gravity" not in sys.modules
data = gt.open("data.zarr")
assert kind_of(data) == "gravity readings"
model = gt.open("model.zarr")
assert list(model.tomo.table("fitting")) == ["trend_condition"]
assert not [name for name in sys.modules if name.startswith("geotomo_")]
print(float((data.bouguer - model.tomo.predict(data)).std()))
"""


@pytest.mark.slow
def test_a_fresh_process_finds_the_one_plugin_that_a_store_needs(readings, tmp_path):
    readings.tomo.save(tmp_path / "data.zarr")
    readings.tomo.invert(sys.modules["gravity"].invert).tomo.save(tmp_path / "model.zarr")
    printed = subprocess.check_output([sys.executable, "-c", FRESH], cwd=tmp_path, env=os.environ)
    assert float(printed) == pytest.approx(0.5, rel=0.15)


def test_a_plugin_cannot_redefine_what_is_not_its_own(readings):
    for call, message in (
        (lambda: register(velocity=Variable("speed", "m/s")), "already declared by geotomo"),
        (lambda: register(bouguer=Variable("other", "m")), "already declared by gravity"),
        (lambda: register(Kind("map", ("site",), ("bouguer",))), "geotomo's own"),
        (lambda: register(Kind("speeds", ("site",), ("velocity",))), "plugin's own"),
        (lambda: register(Kind("typo", "site", ("bouguer",))), "tuples"),
    ):
        with pytest.raises(gt.GeotomoError, match=message):
            call()


def test_several_datasets_of_one_kind_are_joined(picks, model):
    halves = [picks.isel(ray=slice(100)), picks.isel(ray=slice(100, None))]
    joined = gt.invert(halves, "tikhonov", spacing=1, **QUICK)
    xr.testing.assert_allclose(joined.velocity, gt.invert(picks, spacing=1, **QUICK).velocity)
    with pytest.raises(gt.GeotomoError, match=r"tikhonov: it takes one kind.*picks, map"):
        gt.invert([picks, model], "tikhonov")
    with pytest.raises(gt.GeotomoError, match="empty"):
        gt.invert([])


@pytest.mark.slow
def test_a_joint_method_gets_each_dataset_with_kernels_on_one_grid(picks):
    @gt.method(takes="dispersion picks", gives="map", several=True, predict=gt.forward.predict)
    def joint(datasets, *, regularisation=1e3):
        return gt.concat(datasets).tomo.invert(**QUICK | {"regularisation": regularisation})

    west = (picks.source_longitude + picks.receiver_longitude).values < 2 * 53
    parts = [picks.isel(ray=west), picks.isel(ray=~west)]
    model = gt.invert(parts, joint, spacing=1)
    whole = picks.tomo.invert(spacing=1, **QUICK)
    np.testing.assert_allclose(model.velocity, whole.velocity, rtol=1e-4)
    tested = cross_validate(parts, joint, folds=3, spacing=1)
    for part, one in zip(parts, tested, strict=True):
        np.testing.assert_array_equal(one.ray, part.ray)
        fitted = misfit(part, model.tomo.predict(part))
        assert fitted < one.held_out_rms.mean() < 2 * fitted
    swept = sweep(parts, joint, over={"regularisation": [1e3, 1e8]}, spacing=1)
    assert swept.rms_residual.dims == ("regularisation", "dataset")
    assert (swept.rms_residual[0] < swept.rms_residual[1]).all()


@pytest.mark.slow
@pytest.mark.cluster
def test_a_plugin_that_is_not_installed_works_on_worker_processes():
    """As in a notebook: the workers get its functions, but never run its module."""
    notebook = {"__name__": "notebook"}
    source = GRAVITY.replace("gravity", "magnetic").replace("bouguer", "field")
    exec(source.replace("trend", "drift"), notebook)
    offset = np.linspace(-1, 1, 30)
    data = xr.Dataset({"field": ("site", 3 + 2 * offset)}, {"offset": ("site", offset)})
    with dask.config.set(scheduler="processes", num_workers=1):
        tested = data.tomo.cross_validate(notebook["invert"], folds=2)
    np.testing.assert_allclose(tested.held_out_residual, 0, atol=1e-9)
