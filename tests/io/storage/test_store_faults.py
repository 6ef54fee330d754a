"""However a save ends, the old dataset or the new one is there, whole."""

import errno
import itertools
import json
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from zipfile import ZipFile

import dask
import dask.array as da
import numcodecs
import numpy as np
import pytest
import xarray as xr
from zarr.storage import MemoryStore, WrapperStore

import geotomo as gt
from geotomo.errors import collected_warnings
from geotomo.io.storage import journal
from geotomo.io.storage.metadata import check_codecs
from tests import servers
from tests.fixtures.make import unpacked
from tests.servers import files_of


def version(number):
    """Every version has other values under the same names and shapes, and one name of its own."""
    values = {"a": (("day", "x"), np.full((2, 3), number + 0.5)), f"only{number}": number}
    return xr.Dataset(values, attrs={"geotomo_format": 1, "number": number})


def found(location, **options):
    """The number of the version that is there, whole, or None."""
    try:
        data = gt.open(location, **options).load()
    except FileNotFoundError:
        return None
    xr.testing.assert_identical(data, version(data.number))
    return data.number


def folder_of(files, folder):
    for key, content in files.items():
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(content)
    return folder


def assert_the_next_save_clears_up(folder):
    version(9).tomo.save(folder, overwrite=True)
    assert found(folder) == 9
    assert len(files_of(folder)) == 6  # the root, two arrays' metadata and three chunks
    assert sorted(path.name for path in folder.iterdir()) == ["a", "only9", "zarr.json"]


def check_moments(moments, old, new, tmp_path):
    """Each moment is the files that a kill would have left."""
    outcomes = []
    for number, files in enumerate(moments):
        folder = folder_of(files, tmp_path / f"moment{number}")
        if "zarr.json" in files:
            outcomes.append(found(folder))
            xr.testing.assert_equal(xr.open_zarr(folder), version(outcomes[-1]))
        else:
            outcomes.append(gt.io.open_checkpoint(folder, "any", "any"))
        assert_the_next_save_clears_up(folder)
    assert [outcome for outcome, _ in itertools.groupby(outcomes)] == [old, new]


@pytest.fixture
def in_turn(monkeypatch):
    """One write at a time, so that each has a moment of its own."""
    monkeypatch.setattr(journal, "REQUESTS_AT_ONCE", 1)
    monkeypatch.setattr("geotomo.io.storage.views.REQUESTS_AT_ONCE", 1)


@pytest.mark.parametrize("before", [None, "interrupted"])
@pytest.mark.slow
def test_a_kill_at_any_moment_on_disk(before, tmp_path, monkeypatch, in_turn):
    target, moments = tmp_path / "a.zarr", []
    if before == "interrupted":
        version(0).tomo.save(target)
        with monkeypatch.context() as patch:
            patch.setattr("geotomo.io.storage.writing.for_each", None)  # right after the commit
            with pytest.warns(gt.GeotomoWarning, match="saved, but not cleared up"):
                version(1).tomo.save(target, overwrite=True)

    def noting(action):
        def noted(*arguments, **options):
            if not moments or files_of(target) != moments[-1]:
                moments.append(files_of(target))
            return action(*arguments, **options)

        return noted

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, noting(getattr(Path, name)))
        version(2).tomo.save(target, overwrite=True)
    assert len(moments) >= 14
    check_moments(moments, before and 1, 2, tmp_path)


@pytest.mark.slow
def test_a_kill_at_any_moment_on_s3(s3, tmp_path, in_turn):
    url, moments = f"{s3.url}/a.zarr", []
    version(1).tomo.save(url, storage_options=s3.options)
    s3.server.intercept = lambda request: (
        moments.append(s3.files("a.zarr")) if request.method in ("PUT", "DELETE") else None
    )
    version(2).tomo.save(url, overwrite=True, storage_options=s3.options)
    assert len(moments) == 14
    check_moments(moments, 1, 2, tmp_path)


KILLED = """
import json, os, signal, sys
import dask, geotomo.io, geotomo as gt

def dying(block, block_id=None):
    if block_id[0] == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    return block + 1

dask.config.set(scheduler="synchronous")
for target, options in json.loads(sys.argv[1]):
    if not (child := os.fork()):
        data = gt.open(target, storage_options=options)
        data["a"] = data.a.copy(data=data.a.data.map_blocks(dying, meta=data.a.data._meta))
        data.tomo.save(target, overwrite=True, storage_options=options)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")
@pytest.mark.slow
def test_a_process_killed_while_saving_over_its_source(s3, tmp_path):
    targets = [(f"{tmp_path}/{name}", None) for name in ("a.zarr", "a.zip")]
    targets.append((f"{s3.url}/a.zarr", s3.options))
    for target, options in targets:
        version(1).tomo.save(target, storage_options=options)
    command = [sys.executable, "-c", KILLED, json.dumps(targets)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert ended.stdout.split() == [str(-signal.SIGKILL)] * 3
    for target, options in targets:
        assert found(target, storage_options=options) == 1
        version(2).tomo.save(target, overwrite=True, storage_options=options)
        assert found(target, storage_options=options) == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.zarr", "a.zip"]
    assert len(files_of(tmp_path / "a.zarr")) == len(s3.files("a.zarr")) == 6


@pytest.mark.parametrize("name", ["a.zarr", "a.zip"])
@pytest.mark.parametrize("before", [None, 1])
@pytest.mark.slow
def test_a_disk_that_fills_at_any_write(before, name, tmp_path, monkeypatch, in_turn):
    def filling(write, left):
        def written(*arguments):
            if next(left, None) is None:
                if isinstance(arguments[0], Path):
                    write(arguments[0], arguments[1][:3])
                raise OSError(errno.ENOSPC, "No space left on device")
            return write(*arguments)

        return written

    for room in itertools.count():
        folder, left = tmp_path / str(room), iter(range(room))
        folder.mkdir()
        if before:
            version(before).tomo.save(folder / name)
        files = files_of(folder)
        with monkeypatch.context() as patch, collected_warnings() as warnings:
            patch.setattr(Path, "write_bytes", filling(Path.write_bytes, left))
            patch.setattr(ZipFile, "write", filling(ZipFile.write, left))
            try:
                version(2).tomo.save(folder / name, overwrite=True)
                full = False
            except OSError as error:
                full = error.errno == errno.ENOSPC
        assert found(folder / name) == (before if full else 2)
        if full and room != 5:  # the commit, after which nothing is taken back
            assert files_of(folder) == files
        if name == "a.zarr":
            assert_the_next_save_clears_up(folder / name)
        if not full and not warnings:
            break
    assert room == (8 if name == "a.zarr" else 14)


def test_leftovers_that_fill_the_disk_are_cleared_first(tmp_path, monkeypatch):
    version(1).tomo.save(tmp_path)
    (tmp_path / journal.JOURNAL).write_text(json.dumps({"save": "killed", "arrays": ["a"]}))
    (tmp_path / "a/7.0").write_text("large")
    write = Path.write_bytes

    def written(path, content):
        if (tmp_path / "a/7.0").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", written)
    assert_the_next_save_clears_up(tmp_path)


@pytest.mark.slow
def test_a_server_that_fails_at_any_request(s3, tmp_path, in_turn):
    """It stays down until the save has given up. A write that it refuses lands all the same."""

    def failing(request):
        if (left := next(countdown)) > 0:
            return None
        if left == 0 and request.method in ("PUT", "DELETE"):
            s3.server.application(request.environ, lambda *_: None)
        return servers.s3_error("InsufficientStorage", 507)

    version(1).tomo.save(tmp_path / "old")
    outcomes, s3.server.intercept = [], failing
    while (2, "saved") not in outcomes:
        name, countdown = str(len(outcomes)), itertools.count(len(outcomes), -1)
        s3.put(name, files_of(tmp_path / "old"))
        try:
            with collected_warnings() as warnings:
                version(2).tomo.save(f"{s3.url}/{name}", overwrite=True, storage_options=s3.options)
            end = "warned" if warnings else "saved"
        except OSError:
            end = "raised"
        outcomes.append((found(folder_of(s3.files(name), tmp_path / name)), end))
    assert [*dict.fromkeys(outcomes)] == [(1, "raised"), (2, "raised"), (2, "warned"), (2, "saved")]


def test_a_failing_server_is_never_read_as_missing_values(s3, web, tmp_path):
    version(1).tomo.save(f"{s3.url}/a.zarr", storage_options=s3.options)
    unpacked("map", tmp_path)
    on_s3 = gt.open(f"{s3.url}/a.zarr", storage_options=s3.options)
    on_web = gt.open(f"{web.url}/map.zarr")
    for status, error in ((403, OSError), (507, OSError), (404, gt.GeotomoError)):
        answer = servers.s3_error("NoSuchKey" if status == 404 else "Refused", status)
        s3.server.intercept = web.intercept = lambda _, answer=answer: answer
        for values in (on_s3.a, on_web.velocity):
            with pytest.raises(error):
                values.compute()
    s3.server.intercept = None
    with pytest.raises(FileNotFoundError, match=r"s3://absent/a\.zarr.*bucket does not exist"):
        version(1).tomo.save("s3://absent/a.zarr", storage_options=s3.options)


def test_a_chunk_that_is_lost_stale_or_corrupt_is_an_error(tmp_path):
    version(1).tomo.save(tmp_path / "other.zarr")
    version(2).assign(a=version(2).a * np.nan).tomo.save(tmp_path / "a.zarr")
    opened, chunk = gt.open(tmp_path / "a.zarr"), tmp_path / "a.zarr/a/c/1/0"
    assert opened.a.isnull().all()
    content = bytearray(chunk.read_bytes())
    content[-48] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(RuntimeError, match="Zstd"):
        opened.compute()
    shutil.copy(tmp_path / "other.zarr/a/c/1/0", chunk)
    with pytest.raises(gt.GeotomoError, match="a/c/1/0 belongs to another save"):
        opened.compute()
    chunk.unlink()
    with pytest.raises(gt.GeotomoError, match="a/c/1/0 is missing"):
        opened.compute()


@pytest.mark.parametrize(
    "where",
    [
        "disk",
        pytest.param("s3", marks=pytest.mark.slow),
        pytest.param("first release", marks=pytest.mark.slow),
    ],
)
def test_a_dataset_opened_before_a_replacement_says_so(where, s3, tmp_path):
    target, given = tmp_path / "a.zarr", {}
    if where == "s3":
        target, given = f"{s3.url}/a.zarr", {"storage_options": s3.options}
    if where == "first release":
        target = unpacked("volume", tmp_path)
    else:
        version(1).tomo.save(target, **given)
    stale = gt.open(target, **given)
    other = stale.compute() * 0.9
    # The second replacement writes under the very keys that the dataset reads.
    for _ in range(2):
        other.tomo.save(target, overwrite=True, **given)
        with pytest.raises(gt.GeotomoError, match="was replaced or removed since it was opened"):
            stale.compute()
        with pytest.raises(gt.GeotomoError, match="was replaced"):
            stale.tomo.save(target, overwrite=True, **given)
        xr.testing.assert_equal(gt.open(target, **given), other)


def test_a_replaced_zip_file_gives_the_old_values_or_an_error(tmp_path):
    version(1).tomo.save(tmp_path / "a.zip")
    stale = gt.open(tmp_path / "a.zip")
    version(2).tomo.save(tmp_path / "a.zip", overwrite=True)
    with pytest.raises(gt.GeotomoError, match="was replaced"):
        pickle.loads(pickle.dumps(stale)).compute()
    xr.testing.assert_identical(stale, version(1))


def test_opening_during_a_replacement_gives_the_new_store(tmp_path, web):
    version(1).assign_coords(day=[1, 2]).tomo.save(tmp_path / "a.zarr")

    def replacing(request):
        if "/day/" in request.path:
            web.intercept = None
            version(2).tomo.save(tmp_path / "a.zarr", overwrite=True)

    web.intercept = replacing
    assert found(f"{web.url}/a.zarr") == 2


@pytest.mark.slow
def test_local_saves_take_turns(tmp_path):
    for name in ("a.zarr", "a.zip"):
        with ThreadPoolExecutor(4) as threads:
            saves = [
                threads.submit(version(number).tomo.save, tmp_path / name, overwrite=True)
                for number in range(4)
            ]
        assert [save.result() for save in saves] == [None] * 4
        assert found(tmp_path / name) in range(4)
    assert len(files_of(tmp_path)) == 7


@pytest.mark.slow
def test_a_save_that_is_overtaken_stops_and_harms_nothing(s3):
    url, given = f"{s3.url}/a.zarr", {"storage_options": s3.options, "overwrite": True}
    version(1).tomo.save(url, **given)

    def overtaken(block):
        version(3).tomo.save(url, **given)
        return block

    slow = da.from_array(version(2).a.values).map_blocks(overtaken, meta=np.empty((0, 0)))
    with pytest.raises(gt.GeotomoError, match="another save took its place"):
        version(2).assign(a=(("day", "x"), slow)).tomo.save(url, **given)
    assert found(url, storage_options=s3.options) == 3


def test_a_task_that_outlives_an_interrupted_save_writes_nothing(tmp_path):
    running, released = threading.Event(), threading.Event()

    def block(values, block_id=None):
        if block_id[0] == 0:
            running.wait(60)
            raise KeyboardInterrupt
        running.set()
        released.wait(60)
        return values

    slow = da.ones((2, 3), chunks=(1, 3)).map_blocks(block, meta=np.empty((0, 0)))
    with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        with pytest.raises(KeyboardInterrupt):
            version(1).assign(a=(("day", "x"), slow)).tomo.save(tmp_path / "a.zarr")
        assert not list(tmp_path.iterdir())
        version(2).tomo.save(tmp_path / "a.zarr")
        released.set()
    assert found(tmp_path / "a.zarr") == 2


def test_chunks_that_never_arrive_stop_the_save():
    class Forgetful(WrapperStore):
        async def set(self, key, value):
            if key != "a/1.0":
                await super().set(key, value)

    store = Forgetful(MemoryStore())
    version(1).tomo.save(store)
    with pytest.raises(gt.GeotomoError, match=r"a/1\.0 did not arrive"):
        version(2).tomo.save(store, overwrite=True)
    assert found(store) == 1


def test_what_is_not_the_stores_own_is_never_removed(tmp_path, s3):
    version(1).tomo.save(tmp_path)
    version(5).tomo.save(tmp_path / "inner.zarr")
    mine = {"notes.txt": b"mine", "a/notes.txt": b"mine", "only3/2024": b"mine"}
    (tmp_path / "only3").mkdir()
    for key, content in mine.items():
        (tmp_path / key).write_bytes(content)
    version(2).tomo.save(tmp_path, overwrite=True)
    with pytest.raises(gt.GeotomoError, match=r"only3 in .* is no part of the store"):
        version(3).tomo.save(tmp_path, overwrite=True)
    assert mine.items() <= files_of(tmp_path).items()
    assert (found(tmp_path), found(tmp_path / "inner.zarr")) == (2, 5)

    (tmp_path / "b.zip").write_text("mine")
    for key in ("file", "file.zip", "folder/file"):
        s3.system.pipe(f"{s3.name}/{key}", b"mine")
    targets = [(tmp_path / name, None) for name in ("b.zip", "notes.txt", "only3")]
    targets += [(f"{s3.url}/{name}", s3.options) for name in ("file", "file.zip", "folder", "")]
    for target, options in targets:
        with pytest.raises(gt.GeotomoError, match="not a Zarr store, so it is left alone"):
            version(1).tomo.save(target, overwrite=True, storage_options=options)
    assert list(s3.system.cat(s3.system.find(s3.name)).values()) == [b"mine"] * 3


def test_names_that_differ_only_in_case_are_refused_where_they_would_clash():
    class Caseless(WrapperStore):
        async def get(self, key, prototype, byte_range=None):
            return await super().get(key.lower(), prototype, byte_range)

    store = Caseless(MemoryStore())
    version(1).tomo.save(store)
    with pytest.raises(gt.GeotomoError, match="another letter case"):
        version(1).rename(a="A").tomo.save(store, overwrite=True)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("consolidated", [True, False])
def test_opening_runs_no_code_from_the_store(consolidated, tmp_path, monkeypatch):
    """Some versions of Zarr refuse "pickle" themselves, but not another package's like of it."""
    ran = []

    class Running(numcodecs.Zlib):
        codec_id = "running"

        def decode(self, content, out=None):
            ran.append(content)
            return super().decode(content, out)

    monkeypatch.setitem(numcodecs.registry.codec_registry, "running", Running)
    xr.Dataset(coords={"x": np.arange(3)}).to_zarr(
        tmp_path,
        zarr_format=2,
        consolidated=consolidated,
        encoding={"x": {"compressors": Running()}},
    )
    with pytest.raises(gt.GeotomoError, match="'running', which could run code"):
        gt.open(tmp_path)
    assert not ran
    xr.open_zarr(tmp_path, consolidated=consolidated)
    assert ran


@pytest.mark.parametrize(
    "array",
    [
        {"filters": [{"id": "delta"}, {"id": "pickle"}]},
        {"codecs": [{"name": "bytes"}, {"name": "numcodecs.pickle"}]},
        {"codecs": [{"name": "numcodecs.zlib", "configuration": {"id": "pickle"}}]},
        {
            "codecs": [
                {"name": "sharding_indexed", "configuration": {"codecs": [{"name": "pickle"}]}}
            ]
        },
    ],
)
def test_pickle_is_refused_wherever_it_stands(array):
    with pytest.raises(gt.GeotomoError, match="pickle', which could run code"):
        check_codecs("x", array, "a.zarr")
