"""Ordinary xarray leaves results right, or is refused."""

import tempfile
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geotomo as gt
from tests.builders import noisy_picks

PICKS = noisy_picks()
KERNEL = PICKS.tomo.kernel(spacing=1, chunks=60)
MATRIX = KERNEL.tomo.matrix().toarray()
COUNT = PICKS.sizes["ray"]
OPTIONS = {"regularisation": 1e3, "uncertainty": False, "robust": False}


def through_geotomo_store(data, _):
    with tempfile.TemporaryDirectory() as folder:
        data.tomo.save(f"{folder}/a.zarr")
        return gt.open(f"{folder}/a.zarr").load()


def through_plain_zarr(data, _):
    with tempfile.TemporaryDirectory() as folder:
        # Zarr itself needs even chunks, and xarray warns when it loads lazy strings.
        even = data.drop_encoding().chunk(ray=40)
        even.assign_coords(source=data.source.compute(), receiver=data.receiver.compute()).to_zarr(
            folder, consolidated=False
        )
        return xr.open_zarr(folder, consolidated=False).load()


def cut_and_join(data, generator):
    cut = generator.integers(1, data.sizes["ray"])
    return xr.concat([data.isel(ray=slice(cut, None)), data.isel(ray=slice(cut))], "ray")


def most(data, generator):
    return xr.DataArray(generator.random(data.sizes["ray"]) < 0.85, {"ray": data.ray.values})


STEPS = {
    "shuffle": lambda data, generator: data.isel(ray=generator.permutation(data.sizes["ray"])),
    "select": lambda data, generator: data.sel(ray=data.ray.values[most(data, generator)]),
    "mask": lambda data, generator: data.where(most(data, generator)),
    "drop": lambda data, generator: data.where(most(data, generator), drop=True),
    "rechunk": lambda data, generator: data.chunk(ray=int(generator.integers(30, 99)), slot=5),
    "transpose": lambda data, _: data.transpose(),
    "load": lambda data, _: data.compute(),
    "concat": cut_and_join,
    "store": through_geotomo_store,
    "zarr": through_plain_zarr,
}


@pytest.mark.slow
@settings(max_examples=30)
@given(st.lists(st.sampled_from(sorted(STEPS)), min_size=1, max_size=4), st.integers(0, 999))
def test_any_chain_of_steps_keeps_kernel_and_inversion_right(steps, seed):
    data, generator = KERNEL, np.random.default_rng(seed)
    for step in steps:
        data = STEPS[step](data, generator)
    before = data.copy(deep=True)
    np.testing.assert_array_equal(data.tomo.matrix().toarray(), MATRIX[data.ray.values])

    model = data.tomo.invert(**OPTIONS)
    fresh = PICKS.sel(ray=data.ray.values).where(data.velocity.notnull().variable.compute())
    expected = fresh.sortby("ray").tomo.invert(grid=KERNEL, **OPTIONS)
    np.testing.assert_allclose(model.velocity, expected.velocity, rtol=1e-6)
    np.testing.assert_allclose(model.residual.sortby("ray"), expected.residual, atol=1e-4)
    xr.testing.assert_identical(data, before)


@given(st.integers(1, COUNT - 1), st.sampled_from(["cells", "nodes"]))
def test_concat_pads_kernels(cut, basis):
    ordered = PICKS.sortby("distance")
    parts = [ordered.isel(ray=rows) for rows in (slice(cut), slice(cut, None))]
    joined = gt.concat([part.tomo.kernel(grid=KERNEL, basis=basis) for part in parts])
    whole = ordered.tomo.kernel(grid=KERNEL, basis=basis)
    assert joined.kernel_weight.chunks
    assert joined.kernel_index.dtype == np.int32
    assert (joined.tomo.matrix() != whole.tomo.matrix()).nnz == 0
    np.testing.assert_array_equal(joined.velocity, ordered.velocity)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.isel(longitude=slice(1, None)),
        lambda data: data.isel(latitude=slice(None, None, -1)),
        lambda data: data.isel(latitude=0),
        lambda data: data.assign_coords(longitude=data.longitude + 1),
        lambda data: data.assign_coords(basis="nodes"),
        lambda data: data.isel(slot=slice(3)),
        lambda data: data.drop_vars("kernel_index"),
        lambda data: data.assign_coords(kernel_index=data.kernel_index + 1000),
        lambda data: data.assign_coords(source_latitude=data.source_latitude + (data.ray == 5)),
    ],
)
def test_a_stale_kernel_is_refused_and_can_be_rebuilt(damage):
    damaged = damage(KERNEL)
    for use in (damaged.tomo.matrix, damaged.tomo.invert):
        with pytest.raises(gt.GeotomoError, match=r"build (it|the kernel) again"):
            use()
    rebuilt = damaged.tomo.kernel(spacing=1)
    np.testing.assert_allclose(rebuilt.tomo.matrix().sum(axis=1), rebuilt.distance)


def test_masking_a_model_leaves_its_tables_alone(model):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        masked = model.where(model.ray_count > 5)
    xr.testing.assert_identical(masked.residual, model.residual)
    assert masked.velocity.dims == model.velocity.dims
    assert masked.tomo.validate().velocity.count() == (model.ray_count > 5).sum()
