"""Worker processes give what one process does, whatever the kernel's size and whoever dies."""

import logging
import os
import resource
import signal
import time
import tracemalloc
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, WorkerPlugin
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import geotomo as gt
from geotomo import limits
from geotomo.forward import chunks
from geotomo.geometry import Arcs, sphere
from geotomo.inverse import measurements_by_period
from geotomo.inverse.linear import shards
from geotomo.inverse.linear.streaming import StreamedKernel
from geotomo.inverse.maps import assembly as maps
from geotomo.schema import PickStatus
from geotomo.schema.end_points import path_numbers
from tests import wave_builders
from tests.body_builders import arrivals_between, geometry, gradient_model
from tests.builders import end_points, network, smooth_earth, times_through

pytestmark = pytest.mark.cluster

# Strong smoothing takes few passes, each of which is a round trip to the workers.
QUICK = {"regularisation": 1e7, "robust": False}
CHAINS = {"spacing": 1, "chains": 2, "samples": 400, "cells": (2, 20)}
unconverged = pytest.mark.filterwarnings("ignore::geotomo.GeotomoWarning")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two worker processes. Given a host, distributed looks for no address beyond loopback."""
    # Otherwise a worker that is killed twice within 15 s is given up, and not replaced.
    patient = dask.config.set({"distributed.deploy.lost-worker-timeout": "1 hour"})
    with (
        patient,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health page cannot be off
            local_directory=str(tmp_path_factory.mktemp("workers")),
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    """A client that is not in force until a test enters `client.as_current()`."""
    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def on_workers(client, call):
    """The result of a call, in memory, after making sure that the workers had a part in it."""

    def executed():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    before = executed()
    with client.as_current():
        result = call().compute()
    assert executed() != before
    return result


def assert_same(found, expected):
    """Bit for bit, but for what rests on a dense matrix, whose sums workers take in any order."""
    dense = ["velocity_std", "resolution_length", "degrees_of_freedom", "noise"]
    xr.testing.assert_identical(
        *(one.drop_vars(dense, errors="ignore") for one in (found, expected))
    )
    for name in {*dense} & {*expected.variables}:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7)


def streaming():
    return dask.config.set({"geotomo.kernel-memory": 0})


@pytest.fixture(scope="module")
def rough():
    """Synthetic picks in eight chunks, with outliers, gaps and a ray of no weight."""
    ends, generator = network(40), np.random.default_rng(0)
    time = times_through(ends, smooth_earth, 100)[:, None] / [1.0, 1.15]
    time *= 1 + 0.004 * generator.standard_normal(time.shape)
    time[generator.random(time.shape) < 0.03] *= 1.2
    time[generator.random(len(time)) < 0.1, 1] = np.nan
    time[200:400, 1] = np.nan
    weight = np.where(np.arange(len(ends)) == 7, 0.0, 1.0)
    picks = gt.dispersion_picks(
        **end_points(ends), travel_time=time, periods=[10, 20], weight=weight
    )
    return picks.tomo.kernel(spacing=0.25, chunks=100)


@pytest.fixture(scope="module")
def one(rough):
    return rough.sel(period=[20])


@pytest.fixture(scope="module")
def streamed(one):
    with streaming():
        return one.tomo.invert(**QUICK)


@pytest.fixture
def never_gathered(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("the kernel was gathered")

    return partial(monkeypatch.setattr, chunks.LazyRows, "gathered", refuse)


# Streamed against held in memory


def assert_agree(found, expected):
    for name in {"regularisation", "velocity_std", "resolution_length", "noise"} & {
        *found.variables
    }:
        np.testing.assert_allclose(found[name], expected[name], rtol=0.01, err_msg=name)
    np.testing.assert_allclose(found.velocity, expected.velocity, rtol=2e-4)
    np.testing.assert_allclose(found.residual, expected.residual, atol=0.01)
    xr.testing.assert_equal(found.ray_count.variable, expected.ray_count.variable)
    assert (found.pick_status != expected.pick_status).sum() <= 2
    assert {*found.variables} == {*expected.variables}


def test_the_default_inversion_streams(rough, never_gathered, monkeypatch):
    rough = rough.tomo.kernel(spacing=0.3, chunks=200)
    expected = rough.tomo.invert()
    never_gathered()
    monkeypatch.setattr(maps, "_PICKS_READ_AT_ONCE", 0)
    with streaming():
        found = rough.chunk(ray=200).tomo.invert()
    assert_agree(found, expected)
    assert (found.outlier_count > 10).all()
    assert (found.pick_status.sel(ray=7) == PickStatus.ZERO_WEIGHT).any()


@pytest.mark.parametrize(
    ("kernel", "method", "options"),
    [
        ({}, "tikhonov", {"regularisation": "l-curve", "robust": False, "folds": 9}),
        ({"spacing": 0.25}, "tikhonov", {"regularisation": 1e4, "uncertainty": "estimated"}),
        ({"fresnel": True, "basis": "nodes"}, "tikhonov", {"regularisation": 1e7, "order": 2}),
        ({}, "tikhonov", {"regularisation": 1e4, "bend": 1}),
        ({}, "yanovskaya", {"alpha": 0.05, "form": "gridded", "uncertainty": False}),
    ],
)
def test_other_options_stream(one, kernel, method, options, never_gathered):
    picks = one.tomo.kernel(**{"spacing": 0.5, "chunks": 100} | kernel)
    expected = picks.tomo.invert(method, **options)
    never_gathered()
    with streaming():
        assert_agree(picks.tomo.invert(method, **options), expected)


def test_trying_strengths_brings_back_no_residuals(one, monkeypatch):
    fetches, fetch = [], StreamedKernel.per_row
    monkeypatch.setattr(
        StreamedKernel, "per_row", lambda *given: fetches.append(1) or fetch(*given)
    )
    with streaming():
        model = one.tomo.invert(spacing=0.5, robust=False, station_terms=False, uncertainty=False)
    assert model.sizes["trial"] > 3
    assert len(fetches) == 2  # the check of the rays' lengths, and the last residuals


def test_a_plugin_can_multiply_by_a_streamed_kernel(one):
    # More cells than 16 bits can number, in several blocks a share.
    one = one.tomo.kernel(spacing=0.02, chunks=20)
    with streaming(), pytest.MonkeyPatch.context() as patch:
        patch.setattr("geotomo.inverse.linear.streaming._ENTRIES_A_BLOCK", 2000)
        ((_, picks),) = measurements_by_period(one)
        operator = picks.operator
    assert isinstance(operator, LinearOperator)
    assert operator.shape[1] > 2**16
    model, times = (np.random.default_rng(0).random(size) for size in operator.shape[::-1])
    np.testing.assert_allclose(operator @ model, picks.kernel @ model, rtol=1e-6)
    np.testing.assert_allclose(operator.T @ times, picks.kernel.T @ times, rtol=1e-6)


def test_the_setting_decides_by_the_size_of_the_matrix(one):
    size = 12 * one.tomo.matrix().nnz
    for limit, kind in ((1.3 * size, sparse.csr_array), (0.7 * size, LinearOperator)):
        with dask.config.set({"geotomo.kernel-memory": f"{limit / 1000} kB"}):
            assert isinstance(measurements_by_period(one)[0][1].operator, kind)
    with (
        dask.config.set({"geotomo.kernel-memory": "plenty"}),
        pytest.raises(gt.GeotomoError, match="must be a size"),
    ):
        one.tomo.invert()


def test_a_streamed_kernel_is_checked_too(one):
    with streaming(), pytest.raises(gt.GeotomoError, match="does not add up to its distance"):
        one.isel(slot=slice(5)).tomo.invert()


def test_lazy_picks_are_checked_period_by_period(rough, monkeypatch):
    monkeypatch.setattr(maps, "_PICKS_READ_AT_ONCE", 0)
    wrong = rough.assign(velocity=rough.velocity.where(rough.ray != 3, 3000).chunk(ray=100))
    with pytest.raises(gt.GeotomoError, match="velocity is 3000 at ray 3"):
        wrong.tomo.invert()
    for value in (95, np.nan):
        latitude = rough.source_latitude.where(rough.ray != 3, value).variable.chunk(ray=100)
        with pytest.raises(gt.GeotomoError, match=f"source_latitude is {value} at ray 3"):
            rough.assign_coords(source_latitude=latitude).tomo.validate()


def test_what_cannot_stream_says_so(one, monkeypatch):
    monkeypatch.setattr(chunks, "_USUAL_LIMIT", 0)
    monkeypatch.setattr(limits, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(limits, "_memory", lambda: 100_000)
    small = {"chains": 1, "draws": 8, "cells": (3, 8)}
    for call in (one.tomo.matrix, partial(one.tomo.invert, "transdimensional", **small)):
        with pytest.raises(gt.GeotomoError, match=r"whole kernel.*780 rays.*'tikhonov'"):
            call()
    assert one.tomo.invert(**QUICK, uncertainty="estimated").status == "ok"
    with pytest.raises(gt.GeotomoError, match=r"exact errors of .* cells would need"):
        one.tomo.invert(**QUICK, uncertainty="exact")


def test_a_disk_without_room_is_named(one, tmp_path):
    absent = dask.config.set(temporary_directory=str(tmp_path / "absent"))
    with absent, streaming(), pytest.raises(gt.GeotomoError, match=r"written to .*absent"):
        one.tomo.invert()
    one.tomo.matrix()  # compiling writes files too
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, usual[1]))
    try:
        with streaming(), pytest.raises(gt.GeotomoError, match=r"too large\); set dask's temp"):
            one.tomo.invert()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def test_many_arcs_are_measured_in_batches(monkeypatch):
    ends = network(12, (-170, 170, -80, 80))
    whole, batched = (Arcs(*ends.T, np.arange(len(ends)) % 3 == 0) for _ in range(2))
    expected = whole.angle, *whole.extent
    monkeypatch.setattr(sphere, "_ARCS_A_BATCH", 10)
    monkeypatch.setattr(sphere, "_MANY_ARCS", 20)
    np.testing.assert_array_equal((batched.angle, *batched.extent), expected)
    assert "start" not in vars(batched)


def test_paths_are_numbered_among_very_many_end_points():
    ends = np.random.default_rng(0).uniform(0, 50, (70_000, 4))
    ends = np.vstack([ends, ends[:50, [2, 3, 0, 1]]])
    numbers = path_numbers(Arcs(*ends.T, np.zeros(len(ends), bool)))
    np.testing.assert_array_equal(numbers[-50:], numbers[:50])
    np.testing.assert_array_equal(
        np.argsort(numbers[:-50]), np.argsort(ends[:-50, ::2].min(axis=1))
    )


# With a client against without


@pytest.mark.parametrize("kind", ["thin", "fresnel", "bent"])
def test_kernels_and_predictions(client, picks, model, kind):
    options = {"thin": {}, "fresnel": {"fresnel": True}, "bent": {"through": model}}[kind]
    for call in (
        lambda: picks.tomo.kernel(grid=model, chunks=60, **options),
        lambda: model.tomo.predict(picks, **options),
    ):
        xr.testing.assert_identical(on_workers(client, call), call().compute())


def test_a_worker_s_warning_reaches_the_client(client):
    ends = end_points([(0, 0, 40, 10), (5, 5, 50, 0)])
    picks = gt.dispersion_picks(**ends, major_arc=[True, False], velocity=4, period=50)
    earth = gt.synthetic.checkerboard(picks.tomo.kernel(grid=gt.grid("global", 10)), size=60)
    picks = picks.tomo.kernel(through=earth)
    with client.as_current():
        with pytest.warns(gt.GeotomoWarning, match="1 rays are major arcs"):
            picks.tomo.matrix()
        with streaming(), pytest.warns(gt.GeotomoWarning, match="1 rays are major arcs") as caught:
            measurements_by_period(picks)[0][1].operator  # noqa: B018
    assert len(caught) == 1


CALLS = {
    "tikhonov": lambda picks: picks.tomo.invert(spacing=0.5),
    "yanovskaya": lambda picks: picks.tomo.invert("yanovskaya", spacing=0.5, alpha=0.1),
    "chains": lambda picks: picks.tomo.invert("transdimensional", **CHAINS),
    "cross_validate": lambda picks: picks.tomo.cross_validate(spacing=1, folds=3),
    "split": lambda picks: picks.tomo.split(spacing=1, by="station"),
    "bootstrap": lambda picks: picks.tomo.bootstrap(spacing=1, samples=4, regularisation=1e4),
    "sweep": lambda picks: picks.tomo.sweep(over={"order": [1, 2]}, spacing=1, held_out_folds=2),
}


@unconverged
@pytest.mark.parametrize("name", CALLS)
def test_methods_and_resampling(client, picks, name):
    call = partial(CALLS[name], picks.sel(period=[20]))
    assert_same(on_workers(client, call), call())


@unconverged
def test_depth_inversion(client, model):
    maps = model.tomo.fields().isel(latitude=slice(4, 7), longitude=slice(4, 7))
    call = partial(gt.concat([maps, maps.assign_coords(period=[14, 28])]).tomo.invert, "depth")
    assert_same(on_workers(client, call), call())


def test_local_earthquakes(client):
    arrivals = arrivals_between(*geometry(12, 8), noise=0.02)
    options = {"spacing": "10 km", "orientations": 2, "iterations": 1, "smoothing": 0.5}
    call = partial(arrivals.tomo.invert, "lotos", start=gradient_model(), **options)
    assert_same(on_workers(client, call), call())


def test_from_a_store_to_a_saved_map(client, one, streamed, tmp_path, never_gathered):
    one.tomo.save(tmp_path / "kernel.zarr")
    never_gathered()

    def call():
        picks = gt.open(tmp_path / "kernel.zarr").chunk(ray=100)
        picks.tomo.invert(**QUICK).tomo.save(tmp_path / "map.zarr")
        return gt.open(tmp_path / "map.zarr")

    with streaming():
        found = on_workers(client, call)
    assert_same(found.drop_attrs(), streamed.drop_attrs())


def test_the_workers_save_many_names(client, picks, tmp_path, monkeypatch):
    monkeypatch.setattr("geotomo.io.storage.encoding.VALUES_A_CHUNK", 50)
    names = np.array([f"Ø{number % 7}" for number in range(picks.sizes["ray"])], object)
    names[3] = None
    picks = picks.assign_coords(source=xr.Variable("ray", names, fastpath=True))
    picks.tomo.save(tmp_path / "alone.zarr")

    def call():
        picks.tomo.save(tmp_path / "shared.zarr")
        return picks

    on_workers(client, call)
    found, expected = (gt.open(tmp_path / f"{name}.zarr") for name in ("shared", "alone"))
    xr.testing.assert_identical(found.drop_attrs(deep=False), expected.drop_attrs(deep=False))
    assert [*found.source.values[2:5]] == ["Ø2", "", "Ø4"]


def test_a_kernel_that_the_cluster_already_holds(client, one):
    options = QUICK | {"uncertainty": False}
    with client.as_current():
        held = one.persist()
    for setting in ({}, {"geotomo.kernel-memory": 0}):
        with dask.config.set(setting):
            expected = one.tomo.cross_validate(folds=2, **options)
            found = on_workers(client, partial(held.tomo.cross_validate, folds=2, **options))
        assert_same(found, expected)


def test_the_kernel_stays_on_the_workers_until_it_is_dropped(client):
    ends = np.random.default_rng(0).uniform((40, 20, 40, 20), (70, 45, 70, 45), (20_000, 4))
    rays = gt.dispersion_picks(**end_points(ends), velocity=3, period=20)
    rays = rays.tomo.kernel(spacing=0.1, chunks=1500)
    with client.as_current(), streaming():
        tracemalloc.start()
        try:
            operator = measurements_by_period(rays)[0][1].operator
            lengths = operator @ np.ones(operator.shape[1])
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    np.testing.assert_allclose(lengths, rays.distance, rtol=1e-6)
    assert peak < 12 * rays.tomo.matrix().nnz / 3
    assert not shards._files
    assert sorted(client.run(files_held).values()) == [6, 6]
    del operator
    wait_until(lambda: not any(client.run(files_held).values()))


def test_a_worker_that_joins_takes_its_part(client, one):
    alone = shards.threads(client)[:1]
    with client.as_current(), streaming(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(shards, "threads", lambda _: alone)
        operator = measurements_by_period(one)[0][1].operator
        before = operator @ np.arange(operator.shape[1])
        assert sorted(client.run(files_held).values()) == [0, 8]
    np.testing.assert_array_equal(operator @ np.arange(operator.shape[1]), before)
    assert min(client.run(files_held).values()) == 4


def files_held():
    from geotomo.inverse.linear.shards import _files

    return sum(map(len, _files.values()))


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")


def test_an_error_in_a_worker_is_raised_as_it_is(client, picks):
    with client.as_current(), pytest.raises(gt.GeotomoError, match="order must be 0, 1 or 2"):
        picks.tomo.cross_validate(spacing=1, order=5)


# Killed workers


class Assassin(WorkerPlugin):
    """Kills the first worker to start its `count`-th task with a name, and no other."""

    name = "assassin"

    def __init__(self, task, count, note):
        self.task, self.count, self.note = task, count, note

    def transition(self, key, start, finish, **_):
        self.count -= finish == "executing" and self.task in str(key)
        if self.count == 0:
            try:
                self.note.touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)


@pytest.fixture
def surviving(client, tmp_path):
    """The result of a call in the middle of which a worker is killed."""

    def surviving(call, task, count):
        client.register_plugin(Assassin(task, count, tmp_path / "killed"))
        try:
            with client.as_current():
                result = call().compute()
        finally:
            client.wait_for_workers(2, timeout=120)
            client.unregister_worker_plugin("assassin")
        assert (tmp_path / "killed").exists()
        return result

    return surviving


def test_a_kernel_survives(surviving, rough):
    xr.testing.assert_identical(surviving(lambda: rough, "trace", 2), rough.compute())


@unconverged
@pytest.mark.parametrize("name", ["chains", "bootstrap"])
def test_chains_and_resampling_survive(surviving, picks, name):
    call = partial(CALLS[name], picks.sel(period=[20]))
    assert_same(surviving(call, name, 2 if name == "bootstrap" else 1), call())


def test_correlation_and_picking_survive(surviving, tmp_path, monkeypatch):
    monkeypatch.setattr("geotomo.io.waveforms.assembly.LAZY_ABOVE", 0)
    places = {"A": (10.0, 0.0), "B": (11.2, 0.9), "C": (9.4, 1.7)}
    for number, trace in enumerate(wave_builders.noise_field(places, 3, count=2**12)):
        trace.write(tmp_path / f"{number}.mseed", "MSEED")
    records = wave_builders.read(tmp_path / "*.mseed", places)

    def picks():
        return records.tomo.correlate(max_lag=200).tomo.stack().tomo.ftan([8], min_snr=0)

    xr.testing.assert_identical(surviving(picks, "correlate", 1), picks())


# These come last, since the workers that replace the dead inherit the setting.
@pytest.mark.parametrize("count", [2, 13], ids=["while building", "while solving"])
def test_a_streamed_inversion_survives(surviving, one, streamed, count):
    with streaming():
        assert_same(surviving(partial(one.tomo.invert, **QUICK), "kernel_pass", count), streamed)
