import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import geotomo as gt
from geotomo.forward.modes.roots import many_curves
from geotomo.geometry import to_local
from geotomo_transdimensional import chains, running
from geotomo_transdimensional.columns import PHASE
from geotomo_transdimensional.diagnostics import effective_size, r_hat
from tests.builders import end_points, network, picks_through, rms, sample_path, smooth_earth

pytestmark = pytest.mark.filterwarnings("ignore:the chains have not converged")

DEPTHS = np.arange(0, 41, 4.0)
PERIODS = [5, 8, 12, 18, 25]
SHORT = {"spacing": 1, "depths": DEPTHS, "chains": 2, "cells": (3, 30), "samples": 4500}


def layered_picks(wave="rayleigh", kind="phase", factor=1.0, stations=9):
    """A crust of 18 km whose velocity rises eastwards; times by quadrature of its curves."""
    ends, longitudes = network(stations), np.linspace(49, 57, 9)
    vs = np.stack([factor * (3.2 + 0.03 * (longitudes - 53)), np.full(9, 4.2)], axis=1)
    model = gt.layered(thickness=[18], vs=vs)
    curves = model.tomo.dispersion(PERIODS, wave=wave, velocity_type=kind)["velocity"].squeeze()
    curves = curves.transpose("period", ...).values
    paths = [sample_path(row, 50) for row in ends]
    time = np.array(
        [
            [length * np.mean(1 / np.interp(lon, longitudes, curve)) for curve in curves]
            for lon, _, length in paths
        ]
    )
    time += 0.3 * np.random.default_rng(0).standard_normal(time.shape)
    return gt.dispersion_picks(
        **end_points(ends), travel_time=time, periods=PERIODS, wave=wave, velocity_type=kind
    )


def sample(picks, **options):
    return picks.tomo.invert("transdimensional", **options)


def longer(picks):
    return sample(
        picks, **SHORT | {"samples": 30_000, "spacing": 0.7, "cells": (4, 200), "chains": 4}
    )


def watch_steps(monkeypatch, before=None, after=None):
    """Call these with the running model, its picks, and the same model computed from scratch."""
    step, rebuild, latest, accepted = chains.take_steps, chains.rebuild_state, [], []

    def remembering(problem, chain):
        latest[:] = problem, chain
        return rebuild(problem, chain)

    def fresh(model):
        problem, chain = latest
        position = np.array([0, 1, model.cell_count[0]])
        return rebuild(problem, replace(chain, nuclei=model.nuclei[model.rows], position=position))[
            0
        ]

    def checking(*, picks, model, tallies, **others):
        if before:
            before(model, picks, fresh(model))
        step(picks=picks, model=model, tallies=tallies, **others)
        if after:
            after(model, picks, fresh(model))
        accepted.append(tallies[:4, 2])

    monkeypatch.setattr(chains, "rebuild_state", remembering)
    monkeypatch.setattr(chains, "take_steps", checking)
    return accepted


def assert_same_state(model, picks, fresh):
    ours, theirs = model.columns, fresh.columns
    np.testing.assert_array_equal(ours.runs.length, theirs.runs.length)
    np.testing.assert_allclose(ours.runs.reach, theirs.runs.reach, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        ours.slowness[picks.crossed], theirs.slowness[picks.crossed], rtol=1e-4
    )
    np.testing.assert_allclose(model.residual, fresh.residual, atol=5e-3)


def assert_same(first, second):
    xr.testing.assert_equal(first.drop_attrs(), second.drop_attrs())


@pytest.fixture(scope="module")
def picks():
    return layered_picks()


@pytest.fixture(scope="module")
def volume(picks):
    return longer(picks)


@pytest.mark.slow
@pytest.mark.parametrize("depths", [None, [0, 10, 20]])
def test_without_a_likelihood_the_priors_come_back(depths):
    ranges = {"velocity": (2, 4), "noise_a": (0.01, 0.1), "noise_b": (0.5, 2)}
    options = {"cells": (2, 9), "samples": 400_000, "burn_in": 10_000, "draws": 2000, "chains": 2}
    model = sample(
        picks_through(network(5)),
        spacing=2,
        depths=depths,
        prior_only=True,
        low_velocity=None,
        **ranges,
        **options,
    )
    counts = model["cell_count"].values.ravel()
    shares = [np.mean(counts == count) for count in range(2, 10)]
    np.testing.assert_allclose(shares, 1 / 8, atol=0.03)
    for name, (low, high) in ranges.items():
        values = model["nucleus_velocity" if name == "velocity" else name].values.ravel()
        assert (
            stats.kstest(values[np.isfinite(values)], "uniform", (low, high - low)).statistic < 0.04
        )


@pytest.mark.slow
def test_a_small_case_matches_the_posterior_by_brute_force():
    """Draws from the prior, weighted by their likelihood, with no chain and none of its code."""
    grid, sigma, size = gt.grid((50, 56, 30, 36), 2), 4.0, 400_000
    data = picks_through(
        network(5), lambda lon, lat: np.where(lon < 52, 2.7, 3.2), noise=1
    ).tomo.kernel(grid=grid)
    model = sample(
        data,
        cells=(1, 4),
        velocity=(2.5, 3.5),
        noise_a=(0, 0),
        noise_b=(sigma, sigma),
        samples=600_000,
        burn_in=20_000,
        chains=2,
        draws=5000,
    ).squeeze()

    generator = np.random.default_rng(0)
    edges = to_local(np.arange(50, 57, 2), np.arange(30, 37, 2)[:, None], (53, 33))
    centres = to_local(grid["longitude"].values, grid["latitude"].values[:, None], (53, 33))
    count, velocity = generator.integers(1, 5, size), generator.uniform(2.5, 3.5, (size, 4))
    apart = sum(
        (generator.uniform(edge.min(), edge.max(), (size, 4, 1)) - centre.ravel()) ** 2
        for edge, centre in zip(edges, centres, strict=True)
    )
    apart[np.arange(4) >= count[:, None]] = np.inf
    maps = np.take_along_axis(velocity, apart.argmin(axis=1), axis=1)
    residual = (data["distance"] / data["velocity"]).values.ravel() - (
        1 / maps
    ) @ gt.forward.matrix(data).T
    weight = np.exp(-0.5 * np.sum(residual**2, axis=1) / sigma**2)
    weight /= weight.sum()

    expected = np.bincount(count, weight)[1:]
    assert expected[0] < 0.1, "the data must move the posterior away from the prior"
    np.testing.assert_allclose(
        [(model["cell_count"] == k).mean() for k in range(1, 5)], expected, atol=0.03
    )
    mean = weight @ maps
    np.testing.assert_allclose(model["velocity"].values.ravel(), mean, atol=0.02)
    np.testing.assert_allclose(
        model["velocity_std"].values.ravel(), np.sqrt(weight @ (maps - mean) ** 2), atol=0.02
    )


@pytest.mark.slow
def test_screened_steps_match_a_volume_by_brute_force_even_with_wrong_kernels(monkeypatch):
    """A layer of 10 km over a half-space, beneath four columns."""
    grid, sigma, size, periods = gt.grid((50, 56, 30, 36), 3), 8.0, 100_000, [5, 18]
    data = layered_picks(stations=4).sel(period=periods).tomo.kernel(grid=grid)
    kernels = chains.summed_kernels
    monkeypatch.setattr(chains, "summed_kernels", lambda *given: 2.5 * kernels(*given))
    priors = {"cells": (1, 3), "velocity": (2.8, 4.2), "noise_a": (0, 0), "noise_b": (sigma, sigma)}
    run = {"samples": 800_000, "burn_in": 10_000, "chains": 2, "draws": 5000}
    model = sample(data, depths=[0, 20], depth_stretch=30, density=2.7, **priors, **run)

    generator = np.random.default_rng(0)
    edges = (
        *to_local(np.arange(50, 57, 3), np.arange(30, 37, 3)[:, None], (53, 33)),
        np.array([0, 600]),
    )
    x, y = to_local(grid["longitude"].values, grid["latitude"].values[:, None], (53, 33))
    points = np.broadcast_arrays(x.ravel(), y.ravel(), edges[2][:, None])
    count, velocity = generator.integers(1, 4, size), generator.uniform(2.8, 4.2, (size, 3))
    apart = sum(
        (generator.uniform(edge.min(), edge.max(), (size, 3, 1)) - point.ravel()) ** 2
        for edge, point in zip(edges, points, strict=True)
    )
    apart[np.arange(3) >= count[:, None]] = np.inf
    vs = np.take_along_axis(velocity, apart.argmin(axis=1), axis=1).reshape(size, 2, 4)
    allowed = (vs[:, 1] >= vs[:, 0]).all(axis=1)
    vs, count = vs[allowed], count[allowed]
    columns = vs.transpose(0, 2, 1).reshape(-1, 2)
    layers = np.full_like(columns, 10), 1.73 * columns, columns, np.full_like(columns, 2.7)
    speeds = many_curves(*layers, np.array(periods, float), False, 0, False).reshape(-1, 4, 2)
    times = gt.forward.matrix(data).toarray() @ (1 / speeds)
    residual = (data["distance"] / data["velocity"]).transpose("ray", "period").values - times
    weight = np.exp(-0.5 * np.sum(residual**2, axis=(1, 2)) / sigma**2)
    weight /= weight.sum()

    shares = [(model["cell_count"] == k).mean() for k in range(1, 4)]
    np.testing.assert_allclose(shares, np.bincount(count, weight)[1:], atol=0.04)
    mean = weight @ vs.reshape(-1, 8)
    spread = np.sqrt(weight @ (vs.reshape(-1, 8) - mean) ** 2)
    assert spread.min() < 0.15, "the data must move the posterior away from the prior"
    np.testing.assert_allclose(model["vs"].values.ravel(), mean, atol=0.03)
    np.testing.assert_allclose(model["vs_std"].values.ravel(), spread, rtol=0.1)


@pytest.mark.slow
def test_a_map_recovers_the_noise_and_its_interval_holds_the_truth():
    model = sample(
        picks_through(network(30), noise=0.5), spacing=0.2, samples=150_000, chains=8
    ).squeeze()
    truth, covered = smooth_earth(model["longitude"], model["latitude"]), model["ray_count"] >= 3
    assert float(model["noise"]) == pytest.approx(0.5, rel=0.2)
    held = (model["velocity_q05"] <= truth) & (truth <= model["velocity_q95"])
    assert 0.8 <= float(held.where(covered).mean()) <= 0.97
    assert rms((model["velocity"] - truth).where(covered)) < 0.4 * rms((truth - 3).where(covered))


@pytest.mark.slow
def test_a_volume_recovers_the_crust_the_noise_and_the_times(picks, volume):
    middle = volume["vs"].sel(longitude=53, latitude=32.5, method="nearest")
    assert float(middle.sel(depth=8)) == pytest.approx(3.2, abs=0.1)
    # These periods barely reach the mantle, so there the posterior must say how little it knows.
    spread = volume["vs_std"].sel(longitude=53, latitude=32.5, method="nearest").sel(depth=32)
    assert abs(middle.sel(depth=32) - 4.2) < 2 * spread < 0.6
    assert rms(picks["distance"] / picks["velocity"] - volume.tomo.predict(picks)) < 0.45
    assert float(volume["noise"].mean()) == pytest.approx(0.3, rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"depths": None, "spacing": 0.2}, {"spacing": 0.4}, {"spacing": 0.4, "low_velocity": None}],
)
@pytest.mark.filterwarnings("ignore:.*no picks")
def test_the_running_state_equals_a_full_recomputation(monkeypatch, options):
    data = gt.concat(
        [layered_picks("rayleigh", "group", stations=6), layered_picks("love", stations=6)]
    )
    accepted = watch_steps(monkeypatch, after=assert_same_state)
    with dask.config.set(scheduler="synchronous"):
        sample(data, **SHORT | {"chains": 1, "samples": 6000, "cells": (15, 40)} | options)
    assert (np.sum(accepted, axis=0) > 10).all()


@pytest.mark.slow
def test_no_sample_breaks_the_low_velocity_rule(volume):
    vs = volume.isel(draw=slice(None, None, 40)).tomo.samples()["vs"].compute()
    assert (vs >= vs.isel(depth=0) - 1e-5).all()


@pytest.mark.slow
def test_samples_regrid_to_the_stored_statistics(volume):
    vs = volume.tomo.samples(volume.isel(longitude=[2, 3], latitude=[2, 3]))["vs"].compute()
    assert float(abs(vs.mean(["chain", "draw"]) - volume["vs"]).max()) < 5e-3
    assert float(abs(vs.std(["chain", "draw"]) - volume["vs_std"]).max()) < 5e-3


@pytest.mark.slow
def test_every_scheduler_gives_the_same_result(picks):
    results = []
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for config in (
            {"scheduler": "synchronous"},
            {"scheduler": "threads"},
            {"scheduler": "processes", "pool": pool},
        ):
            with dask.config.set(config, num_workers=2):
                results.append(sample(picks, **SHORT | {"samples": 1000}))
    assert_same(results[0], results[1])
    assert_same(results[0], results[2])
    assert not results[0]["vs"].equals(sample(picks, **SHORT | {"samples": 1000}, seed=1)["vs"])


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_a_finished_one_extends(picks, tmp_path, monkeypatch):
    options, write = SHORT | {"burn_in": 1000, "draws": 50}, running.write
    path = tmp_path / "chains.zarr"

    def dying(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(running, "write", dying)
    with pytest.raises(KeyboardInterrupt):
        sample(picks, **options, checkpoint=path)
    monkeypatch.undo()
    assert_same(sample(picks, **options, checkpoint=path), sample(picks, **options))
    more = options | {"samples": 9000}
    extended = sample(picks, **more, checkpoint=path)
    assert_same(extended, sample(picks, **more))
    assert 25 <= extended.sizes["draw"] <= 50

    before = gt.open(path).load()
    for data, changes in (
        (picks.isel(ray=slice(1, None)), {}),
        (picks, {"vp": 1.8}),
        (picks, {"samples": 3000}),
    ):
        with pytest.raises(gt.GeotomoError, match="left alone"):
            sample(data, **more | changes, checkpoint=path)
    xr.testing.assert_identical(gt.open(path).load(), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": (30, 3)}, "cells must be"),
        ({"cells": (0, 3)}, "cells"),
        ({"cells": "many"}, "cells must be"),
        ({"velocity": (3, 3)}, "velocity must be"),
        ({"noise_b": (2, 1)}, "noise_b must be"),
        ({"noise_a": (0, 0), "noise_b": (0, 0)}, "both be 0"),
        ({"burn_in": 5000}, "burn_in of 5,000"),
        ({"depths": [-1, 5]}, "depths must be"),
        ({"vp": 0.9}, "Vp above"),
        ({"vp_vs": 0.9}, "Vp above"),
        ({"vp_vs": 1.7, "vp": 1.8}, "vp_vs or vp, not both"),
        ({"low_velocity": 1.5}, "low_velocity"),
        ({"start": "model.zarr"}, "start"),
    ],
)
def test_bad_options_are_named_before_any_sampling(picks, monkeypatch, options, message):
    monkeypatch.setattr(running, "run_chains", None)
    with pytest.raises(gt.GeotomoError, match=message):
        sample(picks, **SHORT | options)


@pytest.mark.slow
def test_short_chains_warn(picks):
    with pytest.warns(gt.GeotomoWarning, match="have not converged"):
        assert not sample(picks, **SHORT | {"samples": 300})["converged"]


@pytest.mark.slow
def test_a_start_is_where_chains_begin(picks, volume):
    brief = SHORT | {"samples": 4, "thin": 1, "burn_in": 0, "cells": (60, 200)}
    for factor in (0.9, 1.1):
        start = volume.tomo.fields().assign(vs=volume["vs"].variable * factor)
        ratio = sample(picks, **brief, start=start)["vs"].mean() / volume["vs"].mean()
        assert float(ratio) == pytest.approx(factor, abs=0.03)


@pytest.mark.slow
def test_no_chain_without_a_start_sticks_in_a_bad_layering():
    options = SHORT | {"chains": 6, "cells": (4, 200), "samples": 20_000}
    model = sample(layered_picks("love", "group"), **options)
    assert model["misfit"].isel(draw=-1).max() < 2 * 0.3, "twice the noise"


@pytest.mark.slow
def test_bent_rays_fit_too(picks):
    model = sample(picks, **SHORT | {"spacing": 0.5, "samples": 6000, "chains": 1}, retrace=500)
    assert model["ray_shape"] == "bent"
    assert rms(picks["distance"] / picks["velocity"] - model.tomo.predict(picks)) < 1


@pytest.mark.slow
def test_refreshed_rays_and_times_are_those_of_the_present_model(monkeypatch):
    def check(model, picks, fresh):
        assert_same_state(model, picks, fresh)
        np.testing.assert_allclose(model.columns.phase, fresh.columns.phase, rtol=1e-4)
        assert (model.columns.known[~picks.crossed] == PHASE).any(), "no needless group velocity"

    accepted = watch_steps(monkeypatch, before=check)
    data = layered_picks(kind="group", stations=4).isel(period=[0, 3])
    options = {"samples": 120, "thin": 1, "chains": 1, "retrace": 4, "spacing": 0.4}
    with dask.config.set(scheduler="synchronous"):
        sample(data, **SHORT | options)
    assert 5 < np.any(accepted, axis=1).sum() < len(accepted)


@pytest.mark.slow
def test_bent_chains_extend_to_the_same_result(tmp_path):
    data = layered_picks(kind="group", stations=4).isel(period=[0, 3])
    options = SHORT | {"burn_in": 50, "thin": 2, "chains": 1, "retrace": 10}
    sample(data, **options | {"samples": 130}, checkpoint=tmp_path / "chains.zarr")
    extended = sample(data, **options | {"samples": 220}, checkpoint=tmp_path / "chains.zarr")
    assert_same(extended, sample(data, **options | {"samples": 220}))


@pytest.mark.slow
def test_a_checkpoint_without_profiles_and_with_the_former_four_chains_extends(picks, tmp_path):
    options = {"spacing": 1, "depths": DEPTHS, "cells": (3, 30), "burn_in": 1000}
    first = sample(picks, **options, samples=2000, chains=4, checkpoint=tmp_path / "new.zarr")
    gt.open(tmp_path / "new.zarr").drop_vars("chain_profiles").tomo.save(tmp_path / "old.zarr")
    extended = sample(picks, **options, samples=4000, checkpoint=tmp_path / "old.zarr")
    np.testing.assert_array_equal(extended["misfit"][:, :100], first["misfit"])
    assert extended["misfit"].shape == (4, 300)
    assert gt.open(tmp_path / "old.zarr")["chain_profiles"].size
    assert sample(picks, **options | {"burn_in": 0}, samples=40).sizes["chain"] == 12


def test_diagnostics_of_a_known_process():
    noise, chain = np.random.default_rng(0).standard_normal((20_000, 4)), [np.zeros(4)]
    for row in noise:
        chain.append(0.8 * chain[-1] + row)
    values = np.array(chain).T
    assert effective_size(values) == pytest.approx(values.size * 0.2 / 1.8, rel=0.15)
    assert r_hat(values) < 1.01 < 1.2 < r_hat(values + np.arange(4)[:, None])


@pytest.mark.slow
def test_a_result_is_stored_whole_and_gives_anisotropy_and_figures(volume, tmp_path):
    volume.tomo.save(tmp_path / "model.zarr")
    stored = gt.open(tmp_path / "model.zarr")
    assert_same(stored.load(), volume)
    assert stored.tomo.traces()["cell_count"].dims == ("chain", "draw")
    love = longer(layered_picks("love", factor=1.08))
    both = gt.radial_anisotropy(vsv=stored, vsh=love)
    crust = both.sel(longitude=53, latitude=32.5, depth=8, method="nearest")
    assert float(crust["gamma"]) == pytest.approx(0.077, abs=0.04)
    assert crust["gamma_positive"] > 0.7

    assert len(stored.tomo.plot.traces()[1].lines) == 4
    mean = stored.tomo.plot.posterior(longitude=53, latitude=32.5).lines[0].get_xdata()
    assert mean[2] == pytest.approx(3.2, abs=0.1)
    assert len(both.tomo.plot.anisotropy(profile=[(51, 32), (55, 32)])) == 5
    assert stored.isel(chain=0, draw=-1).tomo.samples().tomo.plot.map("vs", depth=8).collections
    plt.close("all")


OLD_STORE = """
import sys
import geotomo as gt

model = gt.open(sys.argv[1])
assert sys.argv[2] != "transdimensional" or "geotomo_tikhonov" not in sys.modules
assert list(model.tomo.traces()) == ["misfit", "log_likelihood", "cell_count", "noise_a", "noise_b"]
assert "depth_stretch" in model.tomo.table("frame")
print(float(model.tomo.samples().velocity.mean()))
"""


@pytest.mark.slow
@pytest.mark.parametrize("method", ["transdimensional", "invert"])
def test_a_store_that_does_not_name_the_plugin_works_in_a_new_process(picks, tmp_path, method):
    """As the first release wrote it, when the method was given by its name or as a function."""
    model = sample(picks.sel(period=[8]), spacing=1, samples=400, chains=2).drop_vars("nucleus")
    old = model.copy().assign_attrs(method=method)
    for variable in old.variables.values():
        variable.attrs.pop("geotomo_plugin", None)
    old.to_zarr(tmp_path / "old.zarr", consolidated=False)
    command = [sys.executable, "-c", OLD_STORE, tmp_path / "old.zarr", method]
    assert float(subprocess.check_output(command)) == pytest.approx(
        model.velocity.values.mean(), rel=1e-4
    )
