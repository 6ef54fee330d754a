"""`geotomo invert` with several datasets."""

import numpy as np
import pytest

import geotomo as gt
from geotomo.cli import main
from tests import body_builders
from tests.text_samples import TABLE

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


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("events.csv", "--hint events=events.csv"),
        ("picks.csv", "a file that this run reads"),
        ("stations.csv", "a file that this run reads"),
        # What an earlier run wrote may be replaced, so this run goes on to its next fault.
        ("relocated.csv", "--region needs --spacing"),
    ],
)
def test_only_inputs_are_kept_from_the_relocated_events(
    tmp_path, monkeypatch, capsys, target, message
):
    monkeypatch.chdir(tmp_path)
    for name, text in TABLE.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "events.csv").write_text("event,lon,lat,depth\n1,20.1,40.2,7\n")
    gt.read("picks.csv").tomo.write_events("relocated.csv")
    before = (tmp_path / target).read_text()
    command = "invert picks.csv --stations stations.csv --out m.zarr --region 0,1,0,1 --events"
    assert main([*command.split(), target]) == 1
    assert message in capsys.readouterr().err
    assert (tmp_path / target).read_text() == before
