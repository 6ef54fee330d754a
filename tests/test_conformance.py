"""The conformance checks pass what is sound, the template included, and catch what is not."""

import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import geotomo as gt
from geotomo.cli import main
from geotomo.testing import check_method, check_reader

ROOT = Path(__file__).parents[1]
TEMPLATE = ROOT / "plugins/template"
sirt = runpy.run_path(str(TEMPLATE / "geotomo_sirt.py"))["invert"]


def entry_points(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"]


@pytest.mark.slow
@pytest.mark.parametrize("name", entry_points(ROOT)["geotomo.methods"])
def test_every_built_in_method_conforms(name):
    start = gt.model_1d(depth=[0, 10, 30], vp=[5.2, 6.0, 6.6])
    shorter = {
        "transdimensional": {"samples": 3000, "chains": 2},
        "double_difference": {"start": start, "iterations": 5},
        "lotos": {"start": start, "iterations": 1},
        "minimum_1d": {"start": start, "iterations": 2},
    }
    check_method(name, **shorter.get(name, {}))


def undocumented(data):
    return sirt(data)


def demanding(data, *, damping):
    """Has no default."""


def chatty(data):
    """Prints."""
    print("working")  # noqa: T201
    return sirt(data)


def meddling(data):
    """Scales its input in place."""
    data["velocity"].values[:] *= 1.001
    return sirt(data)


def renumbering(data):
    """Numbers the rays afresh."""
    return sirt(data).assign_coords(ray=np.arange(data.sizes["ray"]))


def backwards(data):
    """Gets the anomaly's sign wrong."""
    model = sirt(data)
    return model.assign(velocity=2 * model["reference_velocity"] - model["velocity"])


def masked(data):
    """Finds nothing."""
    return sirt(data).where(False)


def unseeded(data):
    """Adds noise of its own."""
    model = sirt(data)
    return model.assign(
        velocity=model["velocity"] + 1e-3 * np.random.default_rng().random((2, 1, 1))
    )


def crashing(data):
    """Asks for what is not there."""
    return data.sizes["depth"]


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        (undocumented, "give it a docstring"),
        (demanding, "give damping a default"),
        (chatty, "it prints"),
        (meddling, "does not leave its input alone"),
        (renumbering, "does not keep the rays' labels"),
        (backwards, "does not fit the data"),
        (masked, "does not fit the data"),
        (unseeded, "does not give the same result again"),
        (crashing, "KeyError"),
    ],
)
def test_a_faulty_method_is_named_with_its_fault(method, fault):
    with pytest.raises(AssertionError, match=f"'{method.__name__}'.*{fault}"):
        check_method(method)


def test_other_kinds_need_data():
    @gt.method(takes="1-D model", gives="1-D model")
    def faster(data):
        """Raises Vp."""
        return data.assign(vp=data["vp"] * 1.1)

    with pytest.raises(gt.GeotomoError, match="give data="):
        check_method(faster)
    check_method(faster, gt.catalog.open("zagros-model"))


CARELESS = """
import pandas as pd
import geotomo as gt

def table(velocity):
    return pd.DataFrame({"period": [10.0], "velocity": velocity})

def unguarded(source):
    return table(float(source.lines[0].split()[4]))

def credulous(source):
    return table(3.0)

@gt.reader(recognise=lambda source: True)
def greedy(source):
    return table(source.numbers(source.data_rows, "abcde")[:, 4])
"""


@pytest.mark.parametrize(
    ("name", "heading", "fault"),
    [
        ("unguarded", "", "refuse an empty file with a GeotomoError: IndexError"),
        ("credulous", "", "refuse an empty file with a GeotomoError: it was read"),
        ("greedy", "", "get its own file: the plain reader takes it"),
        ("greedy", "# OURS\n", "leave other formats alone"),
    ],
)
def test_a_faulty_reader_is_named_with_its_fault(install, tmp_path, name, heading, fault):
    install("careless", CARELESS, f"[geotomo.readers]\n{name} = careless:{name}\n")
    (tmp_path / "a.txt").write_text(heading + "30.0 50.0 31.0 51.0 3.5\n")
    with pytest.raises(AssertionError, match=f"'{name}' does not {fault}"):
        check_reader(name, tmp_path / "a.txt", period=10)


def test_built_in_readers_conform(picks, model, tmp_path):
    picks.tomo.to_csv(tmp_path / "picks.csv")
    model.tomo.export(tmp_path / "model.nc")
    assert check_reader("csv", tmp_path / "picks.csv").sizes == picks.sizes
    assert check_reader("emc", tmp_path / "model.nc").velocity.shape == model.velocity.shape


def test_the_template_is_short():
    files = [path for path in TEMPLATE.iterdir() if path.is_file()]
    assert sum(len(path.read_text().splitlines()) for path in files) < 100


@pytest.mark.slow
def test_the_template_works_like_a_built_in(install, picks, tmp_path, capsys):
    groups = "".join(
        f"[{group}]\n{name} = {target}\n"
        for group, points in entry_points(TEMPLATE).items()
        for name, target in points.items()
    )
    install("geotomo_sirt", (TEMPLATE / "geotomo_sirt.py").read_text(), groups)
    own = runpy.run_path(str(TEMPLATE / "test_sirt.py"))
    own["test_the_method_conforms"]()
    own["test_a_checkerboard_is_recovered"]()
    own["test_cross_validation_prefers_more_iterations"]()
    own["test_the_reader_conforms"](tmp_path)

    assert main(["methods"]) == 0
    listed = capsys.readouterr().out
    assert "sirt              dispersion picks -> map: Velocity maps" in listed
    assert "transdimensional  dispersion picks" in listed
    file, store = str(tmp_path / "sample.txt"), str(tmp_path / "sirt.zarr")
    options = ["--method", "sirt", "--damping", "500 m", "--spacing", "0.5"]
    assert main(["invert", file, "--out", store, *options]) == 0
    assert gt.open(store).attrs["options"] == '{"iterations": 15, "damping": 0.5}'
