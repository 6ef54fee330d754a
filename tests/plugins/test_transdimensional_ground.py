"""The sampled volume's water, topography, overtones, Vp and density. All picks are synthetic."""

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo_transdimensional import chains, running
from tests.builders import end_points, network
from tests.fixtures import make
from tests.plugins.test_transdimensional import assert_same_state, watch_steps

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:the chains have not converged"),
]

PERIODS = [4, 7, 12, 20]
DEPTHS = np.arange(0, 41, 4.0)
SHORT = {"spacing": 2, "depths": DEPTHS, "chains": 1, "cells": (3, 20), "samples": 2000}
CRUST = gt.layered(thickness=[18], vs=[3.2, 4.2])
SLOPE = xr.DataArray(
    [[1.0, -5.0], [1.0, -5.0]], [("latitude", [20, 45]), ("longitude", [46, 60])], name="elevation"
)


def picks_over(model, periods=PERIODS, **kinds):
    """Over one column everywhere, with noise of 0.3%."""
    speeds = model.tomo.dispersion(periods, **kinds)["velocity"].values
    ends = network(6)
    scatter = 0.003 * np.random.default_rng(0).standard_normal((len(ends), len(periods)))
    return gt.dispersion_picks(**end_points(ends), velocity=speeds * (1 + scatter), periods=periods)


def sample(picks, **options):
    with dask.config.set(scheduler="synchronous"):
        return picks.tomo.invert("transdimensional", **SHORT | options)


def test_each_column_is_the_layered_model_beneath_its_own_surface(monkeypatch):
    """Columns on land and under water, flattened, with an overtone and named relations."""
    overtone = picks_over(CRUST, [2, 3], mode=1).assign_coords(mode=1)
    data = gt.concat([picks_over(CRUST).assign_coords(mode=0), overtone])
    accepted = watch_steps(monkeypatch, after=assert_same_state)
    run, found = running.run_chains, []
    monkeypatch.setattr(
        running, "run_chains", lambda *a, **k: found.append((a[0][0], run(*a, **k))) or found[0][1]
    )
    options = {"topography": SLOPE, "vp": "brocher", "density": "nafe-drake", "flatten": True}
    with pytest.warns(gt.GeotomoWarning):
        model = sample(data, **options)
    assert (np.sum(accepted, axis=0) > 0).all()

    problem, (chain,) = found[0]
    state, picks = chains.rebuild_state(problem, chain)
    elevation = model["elevation"].values.ravel()
    assert elevation[picks.crossed].min() < -2 < -1.9 < elevation[picks.crossed].max()
    runs = state.columns.runs
    for column in np.flatnonzero(picks.crossed):
        count = runs.length[column]
        bottoms = np.append(problem.mesh.tops[runs.start[column, 1:count]], 1e3)
        solid = bottoms > -elevation[column]
        vs = state.nuclei[runs.owner[column, :count], -1][solid]
        vp = gt.schema.brocher_vp(vs)
        layers = {
            "thickness": np.diff(bottoms[solid], prepend=-elevation[column]),
            "vs": vs,
            "vp": vp,
            "density": np.polyval([0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0], vp),
        }
        if elevation[column] < 0:
            water = {"thickness": -elevation[column], "vs": 0, "vp": 1.5, "density": 1.03}
            layers = {name: np.append(water[name], values) for name, values in layers.items()}
        for mode, periods, slots in ((0, PERIODS, slice(4)), (1, [2, 3], slice(4, 6))):
            exact = gt.layered(**layers).tomo.dispersion(periods, mode=mode, flatten=True)
            found_speeds = 1 / state.columns.slowness[column, slots]
            np.testing.assert_allclose(found_speeds, exact["velocity"], rtol=1.5e-3)

    above = (model["depth"] < -model["elevation"]).transpose(*model["vs"].dims).values
    assert above.any()
    for values in (model["vs"], model["vp"], model.tomo.samples()["vs"].mean(["chain", "draw"])):
        np.testing.assert_array_equal(values.isnull(), above)
    assert model["spherical"]
    times = model.tomo.predict(data).sel(mode=1, period=[2, 3])
    speeds = model["predicted_velocity"].sel(mode=1, period=[2, 3])
    assert speeds.min() <= (data["distance"] / times).min() < (data["distance"] / times).max()
    assert model.tomo.plot.posterior(longitude=55, latitude=32).patches
    plt.close("all")


def test_a_start_gives_its_water_vp_vs_and_density():
    rock = {"thickness": [3, 15], "density": [1.03, 2.2, 3.3]}
    ocean = gt.layered(**rock, vs=[0, 3.2, 4.2], vp=[1.5, 6.4, 7.56])
    start = gt.layered(**rock, vs=[0, 3.0, 4.0], vp=[1.5, 6.0, 7.2])
    model = sample(picks_over(ocean), start=start, samples=6000)
    mean = model.tomo.fields().mean(["latitude", "longitude"]).sel(depth=[8, 32])
    np.testing.assert_allclose(mean["vs"], [3.2, 4.2], atol=0.2)
    np.testing.assert_allclose(mean["vp"] / mean["vs"], [2.0, 1.8])
    np.testing.assert_allclose(mean["density"], [2.2, 3.3])
    assert (model["water_depth"] == 3).all()

    again = sample(picks_over(ocean), start=model, samples=80)
    np.testing.assert_allclose((again["vp"] / again["vs"]).sel(depth=8), 2.0)
    assert (again["water_depth"] == 3).all()
    varying = model.assign(vp=model["vp"] * (1 + 0.03 * (model["longitude"] - 53)))
    with pytest.warns(gt.GeotomoWarning, match="Vp/Vs of start varies"):
        sample(picks_over(ocean), start=varying, samples=80)


def test_picks_of_one_overtone_are_not_taken_for_the_fundamental():
    data = picks_over(CRUST, [1.5, 2.5, 4, 6], mode=1).assign_coords(mode=1)
    model = sample(data, samples=4000)
    fundamental, overtone = model.tomo.dispersion([4], mode=[0, 1])["velocity"].mean(
        ["period", "latitude", "longitude"]
    )
    observed = float(data["velocity"].sel(period=4).mean())
    assert float(overtone) == pytest.approx(observed, rel=0.05)
    assert fundamental < 0.9 * observed


def test_what_is_assumed_or_unused_is_said():
    soft = picks_over(gt.layered(thickness=[8], vs=[1.2, 2.5]))
    with pytest.warns(gt.GeotomoWarning, match="Vp/Vs is assumed"):
        model = sample(soft, samples=80)
    np.testing.assert_allclose(model["density"], gt.schema.usual_density(model["vp"]), rtol=1e-5)
    with pytest.warns(gt.GeotomoWarning, match="maps do not depend on water_depth"):
        sample(soft.sel(period=[7]), depths=None, water_depth=2, samples=80)
    with pytest.raises(gt.GeotomoError, match="below the solid's surface"):
        sample(soft, depths=[0, 2], water_depth=3)
    with pytest.raises(gt.GeotomoError, match="only for one site"):
        sample(soft, noise_correlation=(0, 0.5))


def test_a_released_checkpoint_goes_on_with_its_own_physics(tmp_path):
    path = make.unpacked("transdimensional-checkpoint", tmp_path)
    picks = gt.open(make.unpacked("picks", tmp_path)).load()
    before = gt.open(path).load()
    options = {"depths": [0, 10, 20, 40], "cells": (3, 8), "draws": 8, "checkpoint": path}
    model = sample(picks, **options, samples=4000)
    np.testing.assert_array_equal(model["misfit"], before["chain_drawn_scores"][..., 1])
    assert sample(picks, **options, samples=6000).attrs["burn_in"] == 2000
    after = gt.open(path)
    assert after.transdimensional_checkpoint == before.transdimensional_checkpoint
    assert after["chain_position"][0, 0] == 6000
    with pytest.raises(gt.GeotomoError, match="left alone"):
        sample(picks, **options, samples=8000, flatten=True)
