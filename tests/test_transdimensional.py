import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import geotomo as gt
from geotomo.errors import collected_warnings
from geotomo.geometry import to_local
from geotomo_transdimensional import chains, running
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


def from_two_steps(picks):
    with collected_warnings():
        start = picks.tomo.invert(spacing=0.7).tomo.invert("depth")
    return sample(
        picks, **SHORT | {"samples": 40_000, "spacing": 0.7, "cells": (4, 200)}, start=start
    )


def assert_same(first, second):
    xr.testing.assert_equal(first.drop_attrs(), second.drop_attrs())


@pytest.fixture(scope="module")
def picks():
    return layered_picks()


@pytest.fixture(scope="module")
def volume(picks):
    return from_two_steps(picks)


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


def test_a_map_recovers_the_noise_and_its_interval_holds_the_truth():
    model = sample(
        picks_through(network(30), noise=0.5), spacing=0.2, samples=150_000, chains=8
    ).squeeze()
    truth, covered = smooth_earth(model["longitude"], model["latitude"]), model["ray_count"] >= 3
    assert float(model["noise"]) == pytest.approx(0.5, rel=0.2)
    held = (model["velocity_q05"] <= truth) & (truth <= model["velocity_q95"])
    assert 0.8 <= float(held.where(covered).mean()) <= 0.97
    assert rms((model["velocity"] - truth).where(covered)) < 0.4 * rms((truth - 3).where(covered))


def test_a_volume_recovers_the_crust_the_noise_and_the_times(picks, volume):
    middle = volume["vs"].sel(longitude=53, latitude=32.5, method="nearest")
    assert float(middle.sel(depth=8)) == pytest.approx(3.2, abs=0.1)
    # These periods barely reach the mantle, so there the posterior must say how little it knows.
    spread = volume["vs_std"].sel(longitude=53, latitude=32.5, method="nearest").sel(depth=32)
    assert abs(middle.sel(depth=32) - 4.2) < 2 * spread < 0.6
    assert rms(picks["distance"] / picks["velocity"] - volume.tomo.predict(picks)) < 0.45
    assert float(volume["noise"].mean()) == pytest.approx(0.3, rel=0.35)


@pytest.mark.parametrize(
    "options",
    [{"depths": None, "spacing": 0.2}, {"spacing": 0.4}, {"spacing": 0.4, "low_velocity": None}],
)
@pytest.mark.filterwarnings("ignore:.*no picks")
def test_the_running_state_equals_a_full_recomputation(monkeypatch, options):
    data = gt.concat(
        [layered_picks("rayleigh", "group", stations=6), layered_picks("love", stations=6)]
    )
    step, rebuild, checked, latest = chains.take_steps, chains.rebuilt, [], []

    def remembering(problem, chain, same):
        latest[:] = problem, chain
        return rebuild(problem, chain, same)

    def checking(mesh, physics, picks, prior, model, sizes, tallies, *rest):
        step(mesh, physics, picks, prior, model, sizes, tallies, *rest)
        problem, chain = latest
        now = chains.Chain(
            **vars(chain)
            | {"nuclei": model.nuclei[model.slots], "position": np.array([0, 1, model.living[0]])}
        )
        fresh = rebuild(problem, now)[0]
        np.testing.assert_array_equal(model.runs.length, fresh.runs.length)
        np.testing.assert_allclose(
            model.slowness[picks.crossed], fresh.slowness[picks.crossed], rtol=1e-4
        )
        np.testing.assert_allclose(model.residual, fresh.residual, atol=5e-3)
        checked.append(tallies[:4, 2])

    monkeypatch.setattr(chains, "rebuilt", remembering)
    monkeypatch.setattr(chains, "take_steps", checking)
    with dask.config.set(scheduler="synchronous"):
        sample(data, **SHORT | {"chains": 1, "samples": 6000, "cells": (15, 40)} | options)
    assert (np.sum(checked, axis=0) > 10).all()


def test_no_sample_breaks_the_low_velocity_rule(volume):
    vs = volume.isel(draw=slice(None, None, 40)).tomo.samples()["vs"].compute()
    assert (vs >= vs.isel(depth=0) - 1e-5).all()


def test_samples_regrid_to_the_stored_statistics(volume):
    vs = volume.tomo.samples(volume.isel(longitude=[2, 3], latitude=[2, 3]))["vs"].compute()
    assert float(abs(vs.mean(["chain", "draw"]) - volume["vs"]).max()) < 5e-3
    assert float(abs(vs.std(["chain", "draw"]) - volume["vs_std"]).max()) < 5e-3


def test_every_scheduler_gives_the_same_result(picks):
    results = []
    for scheduler in ("synchronous", "threads", "processes"):
        with dask.config.set(scheduler=scheduler, num_workers=2):
            results.append(sample(picks, **SHORT | {"samples": 1000}))
    assert_same(results[0], results[1])
    assert_same(results[0], results[2])
    assert not results[0]["vs"].equals(sample(picks, **SHORT | {"samples": 1000}, seed=1)["vs"])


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
    longer = options | {"samples": 9000}
    extended = sample(picks, **longer, checkpoint=path)
    assert_same(extended, sample(picks, **longer))
    assert 25 <= extended.sizes["draw"] <= 50

    before = gt.open(path).load()
    for data, changes in (
        (picks.isel(ray=slice(1, None)), {}),
        (picks, {"vp": 1.8}),
        (picks, {"samples": 3000}),
    ):
        with pytest.raises(gt.GeotomoError, match="left alone"):
            sample(data, **longer | changes, checkpoint=path)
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
        ({"low_velocity": 1.5}, "low_velocity"),
        ({"start": "model.zarr"}, "start"),
    ],
)
def test_bad_options_are_named_before_any_sampling(picks, monkeypatch, options, message):
    monkeypatch.setattr(running, "run_chains", None)
    with pytest.raises(gt.GeotomoError, match=message):
        sample(picks, **SHORT | options)


def test_short_chains_warn(picks):
    with pytest.warns(gt.GeotomoWarning, match="have not converged"):
        assert not sample(picks, **SHORT | {"samples": 300})["converged"]


def test_a_start_is_where_chains_begin(picks, volume):
    brief = SHORT | {"samples": 50, "burn_in": 0, "cells": (60, 200)}
    assert (
        sample(picks, **brief, start=volume)["misfit"].mean()
        < 0.5 * sample(picks, **brief)["misfit"].mean()
    )


def test_bent_rays_fit_too(picks):
    model = sample(picks, **SHORT | {"spacing": 0.5, "samples": 6000, "chains": 1}, retrace=500)
    assert model["ray_shape"] == "bent"
    assert rms(picks["distance"] / picks["velocity"] - model.tomo.predict(picks)) < 1


def test_rays_are_reused_only_while_no_cell_changes(picks, monkeypatch):
    options, rebuild = SHORT | {"samples": 80, "thin": 1, "chains": 1, "retrace": 1}, chains.rebuilt
    reusing = sample(picks, **options)
    monkeypatch.setattr(chains, "rebuilt", lambda problem, chain, _: rebuild(problem, chain))
    assert_same(reusing, sample(picks, **options))


def test_diagnostics_of_a_known_process():
    noise, chain = np.random.default_rng(0).standard_normal((20_000, 4)), [np.zeros(4)]
    for row in noise:
        chain.append(0.8 * chain[-1] + row)
    values = np.array(chain).T
    assert effective_size(values) == pytest.approx(values.size * 0.2 / 1.8, rel=0.15)
    assert r_hat(values) < 1.01 < 1.2 < r_hat(values + np.arange(4)[:, None])


def test_a_result_is_stored_whole_and_gives_anisotropy_and_figures(volume, tmp_path):
    volume.tomo.save(tmp_path / "model.zarr")
    stored = gt.open(tmp_path / "model.zarr")
    assert_same(stored.load(), volume)
    assert stored.tomo.traces()["cell_count"].dims == ("chain", "draw")
    love = from_two_steps(layered_picks("love", factor=1.08))
    both = gt.radial_anisotropy(vsv=stored, vsh=love)
    crust = both.sel(longitude=53, latitude=32.5, depth=8, method="nearest")
    assert float(crust["gamma"]) == pytest.approx(0.077, abs=0.04)
    assert crust["gamma_positive"] > 0.7

    assert len(stored.tomo.plot.traces()[1].lines) == 2
    mean = stored.tomo.plot.posterior(longitude=53, latitude=32.5).lines[0].get_xdata()
    assert mean[2] == pytest.approx(3.2, abs=0.1)
    assert len(both.tomo.plot.anisotropy(profile=[(51, 32), (55, 32)])) == 5
    assert stored.isel(chain=0, draw=-1).tomo.samples().tomo.plot.map("vs", depth=8).collections
    plt.close("all")
