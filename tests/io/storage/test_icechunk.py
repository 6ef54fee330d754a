"""Icechunk repositories, on the local disk and in memory."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr

import geotomo as gt
from geotomo.io.storage.places import StoreObject
from tests.fixtures.make import EXAMPLES, unpacked
from tests.io.storage.test_handles import days
from tests.servers import files_of

icechunk = pytest.importorskip("icechunk")


@pytest.fixture
def repository():
    return icechunk.Repository.create(icechunk.in_memory_storage())


def commit(repository, data):
    session = repository.writable_session("main")
    data.tomo.save(session.store, overwrite=True)
    return session.commit("a version")


def latest(repository):
    return gt.open(repository.readonly_session("main").store)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_kind_reads_back_whole(name, repository, tmp_path):
    data = gt.open(unpacked(name, tmp_path)).load()
    commit(repository, data)
    xr.testing.assert_identical(latest(repository).load(), data)


def test_every_version_stays(tmp_path):
    repository = icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path)))
    first = commit(repository, days())
    opened = latest(repository)
    for _ in range(2):
        commit(repository, 2 * opened[["a"]])
    xr.testing.assert_equal(latest(repository), 2 * days()[["a"]])
    xr.testing.assert_equal(gt.open(repository.readonly_session(snapshot_id=first).store), days())
    with pytest.raises(gt.GeotomoError, match="is an Icechunk repository"):
        gt.open(tmp_path)
    with pytest.raises(gt.GeotomoError, match="left alone"):
        days().tomo.save(tmp_path, overwrite=True)


def test_of_two_writers_the_second_to_commit_fails(repository):
    commit(repository, days())
    slow = repository.writable_session("main")
    days(10).tomo.save(slow.store, overwrite=True)
    commit(repository, days(20))
    with pytest.raises(icechunk.ConflictError):
        slow.commit("too late")
    xr.testing.assert_equal(latest(repository), days(20))


@pytest.mark.parametrize("consolidated", [False, True], ids=["today", "earlier release"])
def test_what_zarr_appends_is_seen(consolidated, repository, tmp_path):
    session = repository.writable_session("main")
    days().tomo.save(session.store)
    place = StoreObject(session.store)
    assert not json.loads(place.read("zarr.json")).get("consolidated_metadata")
    if consolidated:
        days().tomo.save(tmp_path)
        for key, content in sorted(files_of(tmp_path).items(), key=lambda file: "/c" in file[0]):
            place.write(key, content)
    group = zarr.open_group(session.store, use_consolidated=False)
    group["a"].append(np.array([[7.0, 8.0], [np.nan, np.nan]]))
    group["day"].append(np.array([7, 8]))
    session.commit("two more days")
    opened = latest(repository)
    np.testing.assert_array_equal(opened.day, [4, 5, 6, 7, 8])
    np.testing.assert_array_equal(opened.a, [*days().a.values, [7, 8], [np.nan, np.nan]])


def test_datasets_of_a_session_that_is_saved_over(repository):
    store = repository.writable_session("main").store
    days().tomo.save(store)
    opened, plain = gt.open(store), xr.open_zarr(store, consolidated=False)
    for _ in range(2):
        (2 * plain).tomo.save(store, overwrite=True)
    xr.testing.assert_equal(gt.open(store), 2 * days())
    with pytest.raises(gt.GeotomoError, match="was replaced"):
        opened.load()


def test_what_is_no_writable_store_says_so(repository):
    with pytest.raises(gt.GeotomoError, match=r"session\.store"):
        days().tomo.save(repository.writable_session("main"))
    with pytest.raises(gt.GeotomoError, match="read-only"):
        days().tomo.save(repository.readonly_session("main").store)
