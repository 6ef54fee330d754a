import json
import weakref

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo.io.storage.encoding import VALUES_A_CHUNK, chunk_sizes
from tests.fixtures.make import FOLDER


@pytest.fixture(scope="module")
def model():
    """A kept map, which costs no inversion."""
    return gt.open(FOLDER / "map.zip").isel(period=[0, 1]).load().drop_attrs(deep=False)


@pytest.fixture(scope="module")
def fields(model):
    """The map without its side tables, each of which is an array to write."""
    return model.reset_coords(drop=True)[["velocity"]]


def test_plain_xarray_reads_the_same(model, tmp_path):
    model.tomo.save(tmp_path / "a.zarr")
    opened = gt.open(tmp_path / "a.zarr")
    assert opened.velocity.chunks[0] == (1, 1)
    assert opened.attrs["geotomo_format"] == 1
    xr.testing.assert_equal(opened, model)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "a.zarr"), model)


@pytest.mark.parametrize("scheme", ["", "memory://"])
@pytest.mark.slow
def test_saving_over_the_source_keeps_the_values(picks, tmp_path, scheme):
    target = f"{scheme}{tmp_path}/a.zarr"
    kernel = picks.tomo.kernel(spacing=1, chunks=37)
    kernel.tomo.save(target)
    gt.open(target).isel(ray=slice(5, None, 2)).tomo.save(target, overwrite=True)
    xr.testing.assert_equal(gt.open(target), kernel.isel(ray=slice(5, None, 2)))


def test_nothing_is_replaced_by_accident(fields, tmp_path):
    fields.tomo.save(tmp_path / "a.zarr")
    with pytest.raises(gt.GeotomoError, match="overwrite=True"):
        fields.tomo.save(tmp_path / "a.zarr")
    with pytest.raises(gt.GeotomoError, match="not a Zarr store"):
        fields.tomo.save(tmp_path, overwrite=True)
    xr.testing.assert_equal(gt.open(tmp_path / "a.zarr"), fields)


def test_a_failed_save_leaves_the_old_store(fields, tmp_path):
    def fail(block):
        raise OSError("disk full")

    fields.tomo.save(tmp_path / "a.zarr")
    broken = fields.velocity.chunk().data.map_blocks(fail, meta=np.empty((0, 0, 0)))
    with pytest.raises(OSError, match="disk full"):
        fields.assign(velocity=fields.velocity.copy(data=broken)).tomo.save(
            tmp_path / "a.zarr", overwrite=True
        )
    xr.testing.assert_equal(gt.open(tmp_path / "a.zarr"), fields)


def test_names_in_any_script_survive(picks, tmp_path):
    named = picks.isel(ray=[0, 1]).assign_coords(source=("ray", ["تهران", "007"]))
    named.tomo.save(tmp_path / "a.zarr")
    assert gt.open(tmp_path / "a.zarr").source.values.tolist() == ["تهران", "007"]


def test_what_cannot_be_opened_says_why(fields, tmp_path):
    with pytest.raises(FileNotFoundError, match="no store"):
        gt.open(tmp_path / "absent.zarr")
    with pytest.raises(gt.GeotomoError, match="not a Zarr store"):
        gt.open(tmp_path)
    fields.tomo.save(tmp_path / "a.zarr")
    metadata = json.loads((tmp_path / "a.zarr/zarr.json").read_text())
    metadata["attributes"]["geotomo_format"] = 2
    (tmp_path / "a.zarr/zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(gt.GeotomoError, match="format 2"):
        gt.open(tmp_path / "a.zarr")
    with pytest.raises(gt.GeotomoError, match="format 2"):
        fields.tomo.save(tmp_path / "a.zarr", overwrite=True)
    (tmp_path / "a.zarr/zarr.json").write_text('{"attributes": ')
    with pytest.raises(gt.GeotomoError, match="metadata is damaged"):
        gt.open(tmp_path / "a.zarr")
    for location, cause in ((3, "not int"), ("", "is empty"), ("s4://a", "not known: s4")):
        with pytest.raises(gt.GeotomoError, match=cause):
            gt.open(location)


def test_folders_are_made_and_files_in_their_place_are_named(picks, tmp_path):
    picks.tomo.to_csv(tmp_path / "new/picks.csv")
    for write in (picks.tomo.save, picks.tomo.to_csv):
        with pytest.raises(gt.GeotomoError, match=r"picks\.csv is a file"):
            write(tmp_path / "new/picks.csv/inside")


def test_lazy_names_times_and_odd_attributes_survive(tmp_path):
    times = np.array(["2020-01-01T00:00:00.000000001", "NaT", "1961-03-01"], "datetime64[ns]")
    data = xr.Dataset(
        {"source": ("event", np.array(["تهران", None, "007"], object)), "none": ("no", [])},
        {"origin_time": ("event", times)},
        {"link": "https://example.org/?id=5", "many": np.arange(200), "mixed": [np.float32(1)]},
    )
    for number, given in enumerate((data, data.chunk(event=2))):
        given.tomo.save(tmp_path / str(number))
        opened = gt.open(tmp_path / str(number))
        assert opened.source.values.tolist() == ["تهران", "", "007"]
        np.testing.assert_array_equal(opened.origin_time, times, strict=True)
        assert opened.none.size == 0
        assert (opened.link, opened.many, opened.mixed) == (data.link, list(range(200)), [1])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (xr.Dataset({"vp/vs": 1.7}), "under the name 'vp/vs'"),
        (xr.Dataset(coords={"a": [1], "b": [2]}).stack(c=["a", "b"]), "c has a stacked index"),
        (xr.Dataset({"a": ((), 1, {"by": print})}), "attribute 'by' of a"),
        (xr.Dataset(attrs={"pairs": {(1, 2): 3}}), "attribute 'pairs'"),
    ],
)
def test_what_cannot_be_stored_is_named(data, cause, tmp_path):
    with pytest.raises(gt.GeotomoError, match=cause):
        data.tomo.save(tmp_path / "a.zarr")


@pytest.mark.parametrize(
    ("sizes", "chunks"),
    [
        ({"depth": 4, "latitude": 50, "longitude": 60}, (1, 50, 60)),
        ({"period": 4, "latitude": 4000, "longitude": 5000}, (1, 200, 5000)),
        ({"ray": 1000, "period": 20}, (1000, 20)),
        ({"ray": 10**7, "period": 8}, (10**6, 1)),
        ({"ray": 10**7, "slot": 200}, (5000, 200)),
        ({"ray": 10**5, "period": 16, "slot": 500}, (1000, 1, 500)),
        ({"day": 3, "ray": 10, "lag": 101}, (1, 10, 101)),
        ({"component": 9, "day": 365, "ray": 5000, "lag": 2000}, (1, 1, 500, 2000)),
        ({"trace": 300, "time": 86_400}, (11, 86_400)),
        ({"time": 10**8, "trace": 300}, (VALUES_A_CHUNK, 1)),
        ({"day": 365}, (365,)),
    ],
)
def test_chunks_are_bounded_and_follow_selections(sizes, chunks):
    variable = xr.Variable(tuple(sizes), np.broadcast_to(0.0, tuple(sizes.values())))
    assert tuple(chunk_sizes(variable).values()) == chunks


@pytest.mark.parametrize("where", ["disk", pytest.param("s3", marks=pytest.mark.slow)])
def test_adding_a_day_to_a_store_streams(where, s3, tmp_path):
    target, given = tmp_path / "a.zarr", {}
    if where == "s3":
        target, given = f"{s3.url}/a.zarr", {"storage_options": s3.options}
    values = np.random.default_rng(0).standard_normal((21, 3, 5))
    labels = {"day": np.arange(21), "pair": ["ZZ", "RR", "TT"], "source": ("pair", [*"ABC"])}
    days = xr.Dataset({"a": (("day", "pair", "lag"), values)}, labels)
    days.isel(day=slice(20)).tomo.save(target, **given)
    blocks, in_memory = [], []

    def watched(block):
        block = block.copy()
        blocks.append(weakref.ref(block))
        in_memory.append(sum(one() is not None for one in blocks))
        return block

    stored = gt.open(target, **given)
    stored["a"] = stored.a.copy(data=stored.a.data.map_blocks(watched, meta=values[:0]))
    with dask.config.set(num_workers=2):
        joined = xr.concat([stored, days.isel(day=[20])], "day", coords="minimal", compat="equals")
        joined.tomo.save(target, overwrite=True, **given)
    assert len(in_memory) == 20
    assert max(in_memory) <= 6
    xr.testing.assert_equal(gt.open(target, **given), days)


@pytest.mark.slow
@pytest.mark.cluster
def test_worker_processes_write_the_chunks(s3, tmp_path):
    from distributed import Client

    def failing(block):
        raise OSError("no such day")

    days = xr.Dataset({"a": (("day", "lag"), da.arange(12.0).reshape(4, 3))})
    broken = days.copy(data={"a": days.a.data.map_blocks(failing, meta=np.empty((0, 0)))})
    targets = {f"{s3.url}/a.zarr": s3.options, tmp_path / "a.zarr": None, tmp_path / "a.zip": None}
    targets[f"memory://{tmp_path}"] = None
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        for target, options in targets.items():
            with pytest.raises(OSError, match="no such day"):
                broken.tomo.save(target, storage_options=options)
            days.tomo.save(target, storage_options=options)
            doubled = 2 * gt.open(target, storage_options=options)
            doubled.tomo.save(target, overwrite=True, storage_options=options)
    for target, options in targets.items():
        xr.testing.assert_equal(gt.open(target, storage_options=options), 2 * days)
