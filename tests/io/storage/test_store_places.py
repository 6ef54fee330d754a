"""Every kind of dataset in every kind of place, and what each costs in requests."""

import logging
import pickle
import shutil
import traceback
import zipfile

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from werkzeug import Response
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, WrapperStore, ZipStore

import geotomo as gt
from geotomo.io.storage.stores import check_target, is_store
from tests import servers
from tests.fixtures.make import EXAMPLES, FOLDER, unpacked
from tests.servers import KEY, SECRET, files_of


def example(name):
    return gt.open(FOLDER / f"{name}.zip").load()


def assert_holds(location, data, **options):
    xr.testing.assert_identical(gt.open(location, **options).load(), data)


@pytest.fixture(scope="module")
def gcs():
    pytest.importorskip("gcsfs")
    with servers.serving(servers.gcs_application()) as server:
        yield {"endpoint_url": server.url, "token": "anon", "project": "dummy"}


@pytest.mark.parametrize("name", [name for name, (kind, _) in EXAMPLES.items() if kind])
@pytest.mark.slow
def test_a_format_1_store_opens_and_goes_everywhere(name, tmp_path, s3, web):
    kept, given = unpacked(name, tmp_path), {"storage_options": s3.options}
    data, plain = gt.open(kept).load(), xr.open_zarr(kept, chunks=None).load()
    xr.testing.assert_equal(data, plain)
    assert gt.schema.kind_of(data) == EXAMPLES[name][0]

    data.tomo.save(tmp_path / "a.zip")
    gt.open(tmp_path / "a.zip").load().tomo.save(f"{s3.url}/a.zarr", **given)
    gt.open(f"{s3.url}/a.zarr", **given).tomo.save(kept, overwrite=True)
    assert_holds(f"{web.url}/{kept.name}", data)
    xr.testing.assert_identical(xr.open_zarr(kept, chunks=None), plain)


@pytest.mark.slow
def test_a_format_1_kernel_and_checkpoints_still_serve(tmp_path):
    from geotomo_lotos import state
    from geotomo_transdimensional import running

    kernel = gt.open(unpacked("kernel", tmp_path))
    np.testing.assert_allclose(np.ravel(kernel.tomo.matrix().sum(axis=1)), kernel.distance)
    path = unpacked("lotos-checkpoint", tmp_path)
    assert len(state.read(path, gt.open(path).lotos_checkpoint).notes["rows"]) == 2
    path = unpacked("transdimensional-checkpoint", tmp_path)
    chains, _ = running.read(path, [gt.open(path).transdimensional_checkpoint])
    assert chains[0].position[0] == 4000


@pytest.mark.parametrize("name", ["a.zarr", "a.zip"])
@pytest.mark.parametrize(
    "cloud", ["local", *(pytest.param(cloud, marks=pytest.mark.slow) for cloud in ("s3", "gs"))]
)
def test_a_store_is_saved_over_itself(cloud, name, request, tmp_path):
    folder, options = tmp_path, None
    if cloud == "s3":
        s3 = request.getfixturevalue("s3")
        folder, options = s3.url, s3.options
    elif cloud == "gs":
        folder, options = "gs://bucket", request.getfixturevalue("gcs")
    target, given = f"{folder}/{name}", {"storage_options": options}
    data = example("volume")[["vp", "vs"]]
    assert not is_store(target, options)
    data.tomo.save(target, **given)
    assert is_store(target, options)
    with pytest.raises(gt.GeotomoError, match="overwrite=True"):
        data.tomo.save(target, **given)
    gt.open(target, **given)[["vs"]].isel(depth=[3, 1]).tomo.save(target, overwrite=True, **given)
    expected = data[["vs"]].isel(depth=[3, 1])
    xr.testing.assert_identical(pickle.loads(pickle.dumps(gt.open(target, **given))), expected)
    if name == "a.zarr":
        xr.testing.assert_equal(xr.open_zarr(target, **given), expected)
        xr.testing.assert_equal(xr.open_zarr(target, consolidated=False, **given), expected)
    if cloud == "local":
        assert [path.name for path in tmp_path.iterdir()] == [name]


class Unconsolidated(WrapperStore):
    supports_consolidated_metadata = False


@pytest.mark.parametrize(
    "make",
    [
        lambda _: MemoryStore(),
        lambda _: StorePath(MemoryStore(), "inner/group"),
        lambda _: Unconsolidated(MemoryStore()),
        lambda path: WrapperStore(LocalStore(path)),
        lambda path: FsspecStore.from_url(f"memory://{path}"),
        lambda path: fsspec.get_mapper(f"memory://{path}"),
    ],
    ids=["memory", "path", "unconsolidated", "local", "fsspec", "mapper"],
)
def test_store_objects(make, tmp_path):
    store, data = make(tmp_path), example("layers")
    data.tomo.save(store)
    with pytest.raises(gt.GeotomoError, match="overwrite=True"):
        data.tomo.save(store)
    fewer = gt.open(store).drop_vars("density").isel(layer=[1, 2])
    expected = fewer.compute()
    fewer.tomo.save(store, overwrite=True)
    assert_holds(store, expected)
    xr.testing.assert_equal(xr.open_zarr(store, consolidated=False), expected)
    with pytest.raises(gt.GeotomoError, match="storage_options go with a URL"):
        gt.open(store, storage_options={"anon": True})


def test_zip_files(tmp_path, web):
    data, path = example("layers"), tmp_path / "a.zip"
    with ZipStore(path, mode="w") as store:
        data.chunk().tomo.save(store)
        assert_holds(store, data)
    with ZipStore(path) as store:
        assert_holds(store, data)
        xr.testing.assert_equal(xr.open_zarr(store), data)
    with pytest.raises(gt.GeotomoError, match="overwrite=True"):
        data.tomo.save(ZipStore(path, mode="w"))
    assert_holds(f"{web.url}/a.zip", data)
    assert_holds(f"zip://::{path}", data)

    folder = unpacked("layers", tmp_path)
    assert_holds(shutil.make_archive(tmp_path / "b", "zip", tmp_path, folder.name), data)
    assert_holds(folder.rename(tmp_path / "folder.zip"), data)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("notes.txt", "mine")
    with pytest.raises(gt.GeotomoError, match=r"holds notes\.txt besides a store"):
        data.tomo.save(path, overwrite=True)


def test_http_is_read_only(tmp_path, web):
    for write in (example("grid").tomo.save, lambda url: check_target(url, True)):
        with pytest.raises(gt.GeotomoError, match="read-only"):
            write(f"{web.url}/a.zarr")
    assert not web.asked()
    with pytest.raises(FileNotFoundError, match="no store"):
        gt.open(f"{web.url}/a.zarr")


@pytest.mark.parametrize(
    ("name", "labels", "select", "chunk"),
    [
        ("volume", "depth latitude longitude", lambda data: data.vs.sel(depth=10), "vs/c/2/0/0"),
        (
            "map",
            "basis latitude longitude period ray velocity_type wave",
            lambda data: data.velocity.sel(period=12),
            "velocity/c/1/0/0",
        ),
        ("arrivals", "ray", lambda data: data.origin_time, "origin_time/c/0"),
    ],
)
@pytest.mark.slow
def test_only_what_is_needed_is_read(name, labels, select, chunk, tmp_path, s3, web):
    data = example(name)
    data.tomo.save(tmp_path / "a.zarr")
    s3.put("a.zarr", files_of(tmp_path / "a.zarr"))

    def read(server):
        asked = server.asked()
        assert {method for method, _ in asked} == {"GET"}
        return sorted(path.partition("a.zarr/")[2] for _, path in asked)

    for server, url, options in ((s3.server, s3.url, s3.options), (web, web.url, None)):
        server.asked()
        opened = gt.open(f"{url}/a.zarr", storage_options=options)
        assert [key.split("/")[0] for key in read(server)] == sorted([*labels.split(), "zarr.json"])
        np.testing.assert_array_equal(select(opened).values, select(data).values)
        assert read(server) == [chunk]


def test_a_remote_zip_file_is_not_fetched_whole(tmp_path, web):
    grid = gt.grid((0, 20, 0, 20), 0.1, depths=np.arange(20.0))
    shape = [grid.sizes[dim] for dim in ("depth", "latitude", "longitude")]
    vs = np.random.default_rng(0).uniform(3, 4, shape)
    grid.assign(vs=(("depth", "latitude", "longitude"), vs)).tomo.save(tmp_path / "a.zip")
    size, sent = (tmp_path / "a.zip").stat().st_size, []
    web.intercept = lambda request: sent.append(
        request.range and request.range.range_for_length(size)
    )
    np.testing.assert_array_equal(gt.open(f"{web.url}/a.zip").vs[7], vs[7])
    assert 0 < sum(end - start for start, end in filter(None, sent)) < size / 5


@pytest.mark.filterwarnings("ignore:the chains have not converged")
@pytest.mark.slow
def test_chains_resume_from_s3(s3, monkeypatch):
    from geotomo_transdimensional import running

    monkeypatch.setitem(fsspec.config.conf, "s3", s3.options)
    options = {"spacing": 2, "depths": [0, 10, 20, 40], "chains": 1, "cells": (3, 8), "draws": 8}

    def sample(samples, checkpoint):
        return example("picks").tomo.invert(
            "transdimensional", **options, burn_in=1000, samples=samples, checkpoint=checkpoint
        )

    url, advance, starts = f"{s3.url}/chains.zarr", running.advance_chain, []
    whole = sample(4000, None)
    sample(2000, url)
    monkeypatch.setattr(
        running,
        "advance_chain",
        lambda *given, **named: starts.append(given[1].steps) or advance(*given, **named),
    )
    xr.testing.assert_equal(sample(4000, url), whole)
    assert starts[0] == 2000


@pytest.mark.slow
def test_a_checkpoint_is_absent_only_if_it_is_known_to_be(s3, tmp_path):
    from geotomo_lotos import state

    store = fsspec.FSMap(f"{s3.name}/run.zarr", s3.system)
    assert state.read(store, "mine") is None
    assert state.read(tmp_path, "mine") is None
    kept = unpacked("lotos-checkpoint", tmp_path)
    before = state.read(kept, gt.open(kept).lotos_checkpoint)
    state.write(before, store, "mine")
    np.testing.assert_array_equal(state.read(store, "mine").anomaly, before.anomaly)
    with pytest.raises(gt.GeotomoError, match=r"run\.zarr is not a checkpoint of these data"):
        state.read(store, "another's")
    s3.server.intercept = lambda _: servers.s3_error()
    with pytest.raises(PermissionError, match=r"cannot read s3://.*run\.zarr: Access Denied"):
        state.read(store, "mine")


def test_s3_keys_reach_no_store_message_or_log(s3, caplog):
    caplog.set_level(logging.INFO)
    caplog.set_level(logging.DEBUG, "geotomo")
    url = f"{s3.url}/a.zarr"

    def method(data, *, storage_options, cache, token, login):
        return example("layers")

    secrets = {"token": SECRET, "login": s3.options, "cache": f"s3://{KEY}:{SECRET}@bucket/a"}
    result = example("layers").tomo.invert(method, storage_options=s3.options, **secrets)
    result.tomo.save(url, storage_options=s3.options)
    opened = gt.open(url, storage_options=s3.options)
    assert "s3://bucket/a" in opened.history
    s3.server.intercept = lambda _: servers.s3_error(message=f"{KEY} is unknown")
    with pytest.raises(PermissionError, match="is unknown") as caught:
        opened.load()
    told = [s3.files("a.zarr"), opened.attrs, opened.encoding, list(opened.vs.data.dask)]
    told = f"{told}{caplog.text}{traceback.format_exception(caught.value)}"
    assert KEY not in told
    assert SECRET not in told


def test_a_url_with_credentials_is_used_and_never_shown(tmp_path, web, caplog, picks):
    def guard(request):
        login = request.authorization
        if not login or (login.password, request.args.get("sig")) != ("pa/ssword", "si+gnature"):
            return Response(status=401)
        return None

    caplog.set_level(logging.DEBUG)
    data, web.intercept = example("layers"), guard
    data.tomo.save(tmp_path / "a.zarr")
    picks.tomo.to_csv(tmp_path / "picks.csv")
    url = web.url.replace("://", "://me:pa%2Fssword@") + "/{}?sig=si%2Bgnature"
    opened = gt.open(url.format("a.zarr"))
    xr.testing.assert_identical(opened.compute(), data)
    told = [opened.attrs, gt.read(url.format("picks.csv")).attrs]
    web.intercept = lambda _: Response(status=500)
    for use in (
        opened.load,
        lambda: gt.open(url.format("a.zarr")),
        lambda: gt.read(url.format("b")),
    ):
        with pytest.raises(OSError, match=r"127\.0\.0\.1") as caught:
            use()
        told += traceback.format_exception(caught.value)
    assert "127.0.0.1" in caplog.text
    for secret in ("ssword", "gnature"):
        assert secret not in f"{told}{caplog.text}"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.slow
def test_stores_of_other_writers_open_and_are_replaced(zarr_format, consolidated, tmp_path):
    data = example("layers").assign(vp=lambda layers: layers.vp * np.nan)
    data.to_zarr(tmp_path, zarr_format=zarr_format, consolidated=consolidated)
    opened = gt.open(tmp_path)
    xr.testing.assert_equal(opened.compute(), data)
    opened.drop_vars("density").tomo.save(tmp_path, overwrite=True)
    assert_holds(tmp_path, data.drop_vars("density"))
    assert not [*tmp_path.rglob(".z*"), *tmp_path.glob("density")]
    with pytest.raises(gt.GeotomoError, match="was replaced"):
        opened.vs.load()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_other_tools_may_copy_extend_and_shard_a_store(tmp_path):
    data = example("volume")[["vs"]]
    data.tomo.save(tmp_path / "a.zarr")
    empty = xr.open_zarr(tmp_path / "a.zarr") * np.nan
    empty.to_zarr(tmp_path / "copy.zarr")
    assert gt.open(tmp_path / "copy.zarr").vs.isnull().all()
    empty.isel(depth=[0]).assign_coords(depth=[50]).to_zarr(tmp_path / "a.zarr", append_dim="depth")
    xr.testing.assert_equal(gt.open(tmp_path / "a.zarr"), data.reindex(depth=[0, 5, 10, 20, 50]))
    shards = {"vs": {"chunks": (1, 4, 4), "shards": (2, 8, 8)}}
    data.to_zarr(tmp_path / "shards.zarr", encoding=shards)
    xr.testing.assert_equal(gt.open(tmp_path / "shards.zarr").isel(depth=1), data.isel(depth=1))
    zarr.create_array(tmp_path / "array.zarr", data=np.arange(3))
    with pytest.raises(gt.GeotomoError, match="single array"):
        gt.open(tmp_path / "array.zarr")
