"""The commit of a save, against other saves and against xarray's appending."""

import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from zarr.storage import FsspecStore

import geotomo as gt
from geotomo.io.storage.journal import JOURNAL
from geotomo.io.storage.places import LocalFolder
from tests import servers
from tests.io.storage.test_store_faults import found, version

PATIENCE = 60  # seconds, reached only by a failing test


class Killed(BaseException):
    pass


def hold_first_put(s3, ending):
    """Keep one write from the server; return the events of its arrival and its release."""
    arrived, released = threading.Event(), threading.Event()

    def holding(request):
        if request.method == "PUT" and request.path.endswith(ending) and not arrived.is_set():
            arrived.set()
            released.wait(PATIENCE)

    s3.server.intercept = holding
    return arrived, released


@pytest.mark.parametrize(
    ("before", "lands", "given"),
    [
        pytest.param(1, "after the second", "url", marks=pytest.mark.slow),
        (1, "during the second", "url"),
        pytest.param(None, "after the second", "url", marks=pytest.mark.slow),
        pytest.param(None, "during the second", "url", marks=pytest.mark.slow),
        pytest.param(1, "during the second", "object", marks=pytest.mark.slow),
    ],
)
def test_a_delayed_commit_fails_and_harms_nothing(before, lands, given, s3):
    target, options = f"{s3.url}/a.zarr", {"storage_options": s3.options}
    if given == "object":
        target, options = FsspecStore.from_url(target, **options), {}
    if before:
        version(before).tomo.save(target, **options)
    arrived, released = hold_first_put(s3, "a.zarr/zarr.json")

    def finish_first(block):
        if lands == "during the second":
            released.set()
            first.exception(PATIENCE)
        return block

    values = da.from_array(version(3).a.values).map_blocks(finish_first, meta=np.empty((0, 0)))
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(version(2).tomo.save, target, overwrite=True, **options)
        try:
            assert arrived.wait(PATIENCE)
            version(3).assign(a=(("day", "x"), values)).tomo.save(target, overwrite=True, **options)
        finally:
            released.set()
    with pytest.raises(gt.GeotomoError, match="another save took its place"):
        first.result()
    assert found(target, **options) == 3
    assert len(s3.files("a.zarr")) == 6


def test_of_two_saves_that_begin_together_one_stops(s3):
    url = f"{s3.url}/a.zarr"
    arrived, released = hold_first_put(s3, JOURNAL)
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(version(2).tomo.save, url, storage_options=s3.options)
        assert arrived.wait(PATIENCE)
        s3.put("a.zarr", {JOURNAL: b'{"save": "another", "arrays": []}'})
        released.set()
    with pytest.raises(gt.GeotomoError, match="another save took its place"):
        first.result()
    assert s3.files("a.zarr") == {JOURNAL: b'{"save": "another", "arrays": []}'}


@pytest.mark.parametrize("server", ["has no conditions", "sees the request twice"])
@pytest.mark.slow
def test_conditions_do_not_stop_a_lone_save(server, s3):
    def answer(request):
        if request.method != "PUT" or not (request.if_match or request.if_none_match):
            return None
        if server == "has no conditions":
            return servers.s3_error("NotImplemented", 501)
        s3.server.application(request.environ, lambda *_: None)
        return servers.s3_error("PreconditionFailed", 412)

    s3.server.intercept = answer
    for number in (1, 2):
        version(number).tomo.save(f"{s3.url}/a.zarr", overwrite=True, storage_options=s3.options)
    assert found(f"{s3.url}/a.zarr", storage_options=s3.options) == 2


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
@pytest.mark.parametrize("before", [pytest.param(None, marks=pytest.mark.slow), 1])
@pytest.mark.parametrize("options", [{"mode": "a"}, {"append_dim": "day"}], ids=["add", "append"])
def test_xarray_cannot_append_after_a_kill_at_the_commit(before, options, tmp_path, monkeypatch):
    if before:
        version(before).tomo.save(tmp_path)
    write = LocalFolder.write

    def dying(folder, key, content):
        if key == "a/zarr.json":
            raise Killed
        write(folder, key, content)

    with monkeypatch.context() as patch:
        patch.setattr(LocalFolder, "write", dying)
        with pytest.raises(Killed):
            version(2).tomo.save(tmp_path, overwrite=True)
    more = version(5)[["a"]] if "append_dim" in options else xr.Dataset({"b": 7})
    with pytest.raises(ValueError, match=r"gt\.open\(store\)\.tomo\.save\(store, overwrite=True\)"):
        more.to_zarr(tmp_path, **options)
    assert found(tmp_path) == 2
    gt.open(tmp_path).tomo.save(tmp_path, overwrite=True)
    more.to_zarr(tmp_path, **options)
    opened = gt.open(tmp_path)
    xr.testing.assert_equal(opened[["a", "only2"]].isel(day=[0, 1]), version(2))
    xr.testing.assert_equal(opened[list(more)].tail(day=2) if "a" in more else opened[["b"]], more)
