"""The guide's plugin for t*: a new kind of data, with no change to the core."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from geotomo.testing import check_method
from tests.builders import network, rays_between, sample_path
from tests.project.test_docs import ROOT, blocks

(SOURCE,) = (one for one in blocks(ROOT / "docs/plugins.md", "python") if "register(" in one)
NOISE = 0.01


def true_attenuation(longitude, latitude, phase):
    return (1 + 0.4 * np.sin(1.1 * longitude + phase) * np.cos(1.3 * latitude - phase)) / 300


def synthetic_data(seed):
    """t* by quadrature, with no kernel, and with noise whose size the method is not told."""
    ends = network(25)
    paths = (sample_path(row, 200) for row in ends)
    exact = [length * true_attenuation(lon, lat, seed).mean() / 3.5 for lon, lat, length in paths]
    noise = np.random.default_rng(seed).normal(0, NOISE, len(exact))
    return rays_between(ends).assign(t_star=("ray", exact + noise))


@pytest.fixture
def guide(install):
    install("guide", SOURCE, "[geotomo.methods]\nattenuation = guide:attenuation\n")
    __import__("guide")


def test_it_is_short():
    assert len(SOURCE.splitlines()) < 60


@pytest.mark.slow
def test_its_errors_hold(guide):
    scores = []
    for seed in range(4):
        data = synthetic_data(seed).tomo.kernel(spacing=0.4)
        model = data.tomo.invert("attenuation")
        assert model.status == "ok"
        truth = true_attenuation(model.longitude, model.latitude, seed)
        covered = ((data.tomo.matrix() > 0).sum(axis=0) >= 5).reshape(model.attenuation.shape)
        error = (model.attenuation - truth).values[covered]
        assert error.std() < 0.35 * truth.values.std()
        scores.append(abs(error) / model.attenuation_std.values[covered])
    scores = np.concatenate(scores)
    assert 0.6 < np.mean(scores < 1) < 0.95
    assert np.mean(scores < 2) > 0.93


FRESH = """
import geotomo as gt

data, model = gt.open("data.zarr"), gt.open("model.zarr")
print(float(abs(data.t_star - model.tomo.predict(data) - model.residual).max()))
print(float(data.tomo.cross_validate("attenuation", spacing=0.5, folds=3).held_out_rms))
"""


@pytest.mark.slow
def test_it_predicts_and_cross_validates_after_a_save_and_open(guide, tmp_path):
    data = synthetic_data(0)
    data.tomo.save(tmp_path / "data.zarr")
    data.tomo.invert("attenuation", spacing=0.5).tomo.save(tmp_path / "model.zarr")
    printed = subprocess.check_output([sys.executable, "-c", FRESH], cwd=tmp_path, text=True)
    difference, held_out = map(float, printed.split())
    assert difference < 1e-6
    assert NOISE < held_out < 1.7 * NOISE


@pytest.mark.slow
def test_it_conforms_and_works_in_the_other_tools(guide):
    data = synthetic_data(1)
    data["t_star"] = data.t_star.where(data.ray % 9 > 0)
    check_method("attenuation", data, spacing=0.5)
    assert data.tomo.split("attenuation", spacing=1).correlation > 0.7
    grid = data.tomo.kernel(spacing=0.1)[["latitude", "longitude"]]
    values = true_attenuation(grid.longitude, grid.latitude, 1).drop_attrs(deep=False)
    truth = xr.Dataset({"attenuation": values})
    swept = data.tomo.sweep("attenuation", over={"speed": [3.5, 5]}, truth=truth, spacing=1)
    assert swept.model_error[0] < 0.5 * swept.model_error[1]
