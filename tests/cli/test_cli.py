import json

import pytest

import geotomo as gt
from geotomo.cli import main


@pytest.fixture
def folder(picks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    picks.tomo.to_csv("picks.csv")
    return tmp_path


@pytest.mark.slow
def test_demo_is_labelled_synthetic_and_can_be_repeated(folder, capsys):
    assert main(["demo"]) == main(["demo"]) == 0
    assert "Synthetic" in capsys.readouterr().out
    assert gt.open("geotomo-demo/synthetic_model.zarr").attrs["synthetic"]
    assert (folder / "geotomo-demo/synthetic_study.png").stat().st_size > 50_000


def test_invert_passes_options_then_plot_and_info(folder, capsys):
    options = "--order 2 --regularisation=1e6 --no-robust --spacing 50km --basis nodes"
    assert main(f"invert picks.csv --method tikhonov --out a.zarr {options}".split()) == 0
    model = gt.open("a.zarr")
    used = json.loads(model.attrs["options"])
    assert (used["order"], used["regularisation"], used["robust"]) == (2, 1e6, False)
    assert model.basis == "nodes"
    assert model.latitude.diff("latitude")[0] == pytest.approx(0.45, abs=0.001)
    for extra in ("", "--period 20 --variable velocity_std", "--kind residuals"):
        assert main(f"plot a.zarr --out figures/a.png {extra}".split()) == 0
        (folder / "figures/a.png").unlink()
    assert main(["info", "a.zarr"]) == 0
    assert "map: period 2" in capsys.readouterr().out


def test_depths_may_be_a_range(folder):
    gt.layered(thickness=[30], vs=[3.5, 4.5]).tomo.dispersion([5, 10, 20, 40]).tomo.save("a.zarr")
    assert (
        main(["invert", "a.zarr", "--method", "depth", "--depths", "0:80:20", "--out", "b.zarr"])
        == 0
    )
    assert gt.open("b.zarr").depth.values.tolist() == [0, 20, 40, 60, 80]


def test_a_region_west_of_greenwich(folder):
    assert main("invert picks.csv --out a.zarr --region -10,60,25,40 --spacing 1".split()) == 0  # noqa: SIM905
    assert gt.open("a.zarr").longitude[0] == -9.5


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("invert absent.txt --out a.zarr", "no file matches absent.txt"),
        ("invert picks.csv --out a.zarr --method tikonov", "did you mean 'tikhonov'"),
        ("invert picks.csv --out a.zarr --ordr 2", "did you mean 'order'"),
        ("invert picks.csv --out picks.csv --overwrite", "not a Zarr store"),
        ("invert picks.csv", "--out"),
        ("plot picks.csv --out a.doc", "must end in a figure format"),
        ("plot picks.csv --out a.png --kind tradeoff", "no trade-off curve"),
        ("info absent.zarr", "no store at absent.zarr"),
        ("invert", "Missing"),
        ("plot picks.csv --out a.png --kind section", "needs --profile"),
        ("invert picks.csv --out a.zarr --figure a.xyz", "must end in a figure format"),
        ("invert picks.csv --out a.zarr --events e.csv", "--events needs arrivals"),
        ("info a.zarr b.zarr", "give one store alone"),
    ],
)
def test_errors_are_one_line(folder, capsys, command, message):
    assert main(command.split()) != 0
    errors = [line for line in capsys.readouterr().err.splitlines() if "assumed" not in line]
    assert len(errors) == 1
    assert errors[0].startswith("error: ")
    assert message in errors[0]
    assert not (folder / "a.zarr").exists()
