"""Datasets from plain `xr.open_zarr` whose store is replaced under them."""

import pickle
import shutil
import threading

import numpy as np
import pytest
import xarray as xr
from zarr.storage import MemoryStore, ZipStore

import geotomo as gt
from geotomo.io.storage import handles
from tests.fixtures.make import unpacked

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
slow = pytest.mark.slow
with_and_without_dask = pytest.mark.parametrize("chunks", [{}, None], ids=["dask", "plain"])


def days(start=1.0):
    values = start + np.arange(6.0).reshape(3, 2)
    return xr.Dataset({"a": (("day", "x"), values), "b": ("x", values[0])}, {"day": [4, 5, 6]})


def replace_unseen(path, data):
    """As a save in another process does, which cannot reach this one's datasets."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(handles, "_open_handles", list)
        data.tomo.save(path, overwrite=True)


@with_and_without_dask
@pytest.mark.parametrize(
    "where", ["disk", *(pytest.param(where, marks=slow) for where in ("memory", "object", "s3"))]
)
def test_a_cell_that_is_run_again_saves_the_same(where, chunks, request, tmp_path):
    targets = {"disk": tmp_path, "memory": f"memory://{tmp_path}", "object": MemoryStore()}
    target, given = targets.get(where), {}
    if where == "s3":
        s3 = request.getfixturevalue("s3")
        target, given = f"{s3.url}/a.zarr", {"storage_options": s3.options}
    days().tomo.save(target, **given)
    opened = xr.open_zarr(target, chunks=chunks, **given)
    for _ in range(2 if where == "s3" else 3):
        (2 * opened[["a"]].isel(day=[2, 0])).tomo.save(target, overwrite=True, **given)
    xr.testing.assert_equal(gt.open(target, **given), 2 * days()[["a"]].isel(day=[2, 0]))
    xr.testing.assert_equal(pickle.loads(pickle.dumps(opened)), days())


@with_and_without_dask
@pytest.mark.parametrize("writer", ["first release", "zarr 2", "shards"])
@slow
def test_stores_of_other_writers_are_saved_twice(writer, chunks, tmp_path):
    target = tmp_path
    if writer == "first release":
        target = unpacked("layers", tmp_path)
    elif writer == "zarr 2":
        days().to_zarr(target, zarr_format=2)
    else:
        days().to_zarr(target, encoding={"a": {"chunks": (1, 1), "shards": (2, 2)}})
    expected = gt.open(target).load()
    opened = xr.open_zarr(target, chunks=chunks)
    for _ in range(2):
        opened.tomo.save(target, overwrite=True)
    xr.testing.assert_equal(gt.open(target), expected)


@with_and_without_dask
def test_copies_of_a_dataset_from_a_replaced_zip_file(chunks, tmp_path):
    days().tomo.save(tmp_path / "a.zip")
    with ZipStore(tmp_path / "a.zip", mode="r") as store:
        opened = xr.open_zarr(store, chunks=chunks)
        days(10).isel(day=[0]).tomo.save(tmp_path / "a.zip", overwrite=True)
        xr.testing.assert_equal(pickle.loads(pickle.dumps(opened)), days())


@with_and_without_dask
def test_what_is_too_large_to_keep_becomes_an_error(chunks, tmp_path, monkeypatch):
    monkeypatch.setattr(handles, "BYTES_KEPT", 45)
    days().tomo.save(tmp_path / "a.zarr")
    shutil.copytree(tmp_path / "a.zarr", tmp_path / "copy.zarr")
    opened = xr.open_zarr(tmp_path / "a.zarr", chunks=chunks)
    of_copy = xr.open_zarr(tmp_path / "copy.zarr", chunks=chunks)
    for start in (10, 20):
        days(start).tomo.save(tmp_path / "a.zarr", overwrite=True)
        with pytest.raises(gt.GeotomoError, match=r"a\.zarr was replaced"):
            opened.a.compute()
        with pytest.raises(gt.GeotomoError, match=r"a\.zarr was replaced"):
            opened.tomo.save(tmp_path / "a.zarr", overwrite=True)
        xr.testing.assert_equal(gt.open(tmp_path / "a.zarr"), days(start))
    xr.testing.assert_equal(opened.b, days().b)
    xr.testing.assert_equal(of_copy, days())


@with_and_without_dask
@pytest.mark.parametrize(
    "name", ["a.zarr", "b.zarr", *(pytest.param(name, marks=slow) for name in ("b.zip", "b.nc"))]
)
def test_a_replacement_by_another_process_stops_a_save(name, chunks, tmp_path):
    days().tomo.save(tmp_path / "a.zarr")
    opened = xr.open_zarr(tmp_path / "a.zarr", chunks=chunks)
    replace_unseen(tmp_path / "a.zarr", days(10))
    for stale in (opened.isel(day=[1]).rename(a="c"), opened + 1):
        with pytest.raises(gt.GeotomoError, match=r"a\.zarr was replaced.*open it again"):
            stale.tomo.save(tmp_path / name, overwrite=True)
    xr.testing.assert_equal(gt.open(tmp_path / "a.zarr"), days(10))
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]
    days(20).tomo.save(tmp_path / name, overwrite=True)  # other data are not held up


def test_a_replacement_during_a_save_stops_it(tmp_path):
    days().tomo.save(tmp_path / "a.zarr")
    opened = xr.open_zarr(tmp_path / "a.zarr")
    cannot_be_pickled = threading.Lock()

    def replacing(block, lock):
        with lock:
            replace_unseen(tmp_path / "a.zarr", days(10))
        return block

    lazy = opened.b.data.map_blocks(replacing, cannot_be_pickled, meta=np.empty(0))
    with pytest.raises(gt.GeotomoError, match="was replaced"):
        opened.assign(b=("x", lazy)).tomo.save(tmp_path / "b.zarr")
    assert not (tmp_path / "b.zarr").exists()


def test_appending_and_empty_variables_hold_up_nothing(tmp_path):
    days().tomo.save(tmp_path / "a.zarr")
    opened = xr.open_zarr(tmp_path / "a.zarr")
    days().assign_coords(day=[7, 8, 9]).to_zarr(tmp_path / "a.zarr", append_dim="day")
    opened.assign(b=days().b * np.nan).tomo.save(tmp_path / "b.zarr")
    xr.testing.assert_equal(gt.open(tmp_path / "b.zarr").a, days().a)
