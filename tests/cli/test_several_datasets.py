"""`geotomo invert` with several datasets."""

import numpy as np

import geotomo as gt
from geotomo.cli import main
from tests import body_builders

JOINT = '''
import geotomo as gt

@gt.method(takes=("arrivals", "dispersion picks"), gives="map", several=True)
def invert(datasets):
    """Maps the picks, and counts the arrivals."""
    arrivals, picks = datasets
    model = picks.tomo.invert(regularisation=1e3, uncertainty=False)
    return model.assign_attrs(arrivals=arrivals.sizes["ray"])
'''


def test_stores_and_files_of_one_kind_are_joined(picks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    picks.isel(ray=slice(100)).tomo.save("a.zarr")
    picks.isel(ray=slice(100, None)).tomo.to_csv("b.csv")
    command = "invert a.zarr b.csv --out m.zarr --spacing 1 --regularisation 1000 --period 10"
    assert main(command.split()) == 0
    expected = picks.sel(period=10).tomo.invert(spacing=1, regularisation=1000)
    np.testing.assert_allclose(gt.open("m.zarr").velocity, expected.velocity, rtol=1e-5)


def test_a_joint_method_gets_each_kind(install, picks, tmp_path, monkeypatch, capsys):
    install("counting", JOINT, "[geotomo.methods]\ncounting = counting:invert\n")
    monkeypatch.chdir(tmp_path)
    arrivals = body_builders.arrivals_between(*body_builders.geometry(3, 4))
    arrivals.tomo.save("arrivals.zarr")
    picks.tomo.to_csv("picks.csv")
    command = "invert arrivals.zarr picks.csv --out m.zarr --spacing 1 --overwrite"
    assert main([*command.split(), "--method", "counting", "--period", "10"]) == 0
    model = gt.open("m.zarr")
    assert model.attrs["arrivals"] == arrivals.sizes["ray"]
    assert model.period.values.tolist() == [10]
    assert main([*command.split(), "--method", "counting", "--period", "7"]) == 1
    assert "it holds period 10, 20" in capsys.readouterr().err
    assert main(command.split()) == 1
    assert "no default method for arrivals with dispersion picks" in capsys.readouterr().err


def test_a_file_of_origins_is_not_written_over(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events.csv").write_text("mine")
    assert main(["invert", "picks.csv", "--out", "m.zarr", "--events", "events.csv"]) == 1
    assert "--hint events=events.csv" in capsys.readouterr().err
    assert (tmp_path / "events.csv").read_text() == "mine"
