"""Conformance checks for the authors of plugins to call from their own tests."""

import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import geotomo as gt
from geotomo.discovery import Declaration, Method, declaration_of, options_of, resolve
from geotomo.errors import GeotomoError, collected_warnings, listing
from geotomo.forward.plugins import forward_model_of, has_own_forward_model
from geotomo.inverse.derivative_check import check_jacobian
from geotomo.io.readers import named_reader, recognised_reader
from geotomo.io.source import Location, find_sources
from geotomo.methods.reproduction import misfit_beyond_residuals
from geotomo.resolution.runs import Observations
from geotomo.schema.kinds import PLUGIN_KINDS, accepted_kind, kind_of
from geotomo.schema.registry import foreign_variables
from geotomo.schema.validation import arcs_of, validate
from geotomo.synthetic.examples import EXAMPLES

__all__ = ["check_jacobian", "check_method", "check_reader"]

# A result must leave less than this share of the misfit of the simplest model.
_MAX_MISFIT = 0.9
# A forward model may differ from a result's residuals by this share of them.
_RESIDUAL_SHARE = 0.2


def check_method(method: str | Method, data: xr.Dataset | None = None, **options: Any) -> None:
    """Raise an AssertionError that names the fault, unless a method keeps the contract.

    The method is run on small synthetic data of each kind it takes (dispersion picks, if it does
    not say), or on `data`. `options` go to it: use them to keep a slow method short. It must

    - have a docstring, and a default for every option;
    - return a valid dataset, print nothing, and leave its input as it was;
    - keep the rays' labels, and fit the data better than a uniform model does;
    - give a result that a store keeps whole;
    - give a result that `predict` reproduces, by the core's forward model or the method's own:
      the same from a store, for any part of the rays, and whatever was observed along them;
    - give the same result again from the same data, read lazily from a store.
    """
    with _requirement(f"the method {method!r}", "load"):
        name, function = resolve(method)
    subject = f"the method {name!r}"
    with _requirement(subject, "describe itself"):
        _require(bool(function.__doc__), "give it a docstring, which `geotomo methods` shows")
    with _requirement(subject, "run with no options"):
        required = [key for key, one in options_of(function).items() if one.default is one.empty]
        _require(not required, f"give {listing(required)} a default")

    kinds = declaration_of(function).takes or ("dispersion picks",)
    samples = [EXAMPLES[kind]() for kind in kinds if kind in EXAMPLES] if data is None else [data]
    if not samples:
        raise GeotomoError(f"there are no built-in {listing(kinds)} to test with; give data=")
    for sample in samples:
        with collected_warnings(), tempfile.TemporaryDirectory() as folder:
            _check_on(sample, method, options, f"{subject}, given {kind_of(sample)},", Path(folder))


def check_reader(format: str, path: Location, **hints: Any) -> xr.Dataset:
    """Raise an AssertionError that names the fault, unless a reader keeps the contract.

    `path` is a small local file in the reader's format, which is returned as `gt.read` gives it
    with the `hints`. The reader must give a valid dataset that a store keeps whole, and print
    nothing. It must refuse an empty file with a GeotomoError, and so too a number with a letter in
    it, if the file is text. If it recognises files, it must get this one and no plain table.
    """
    subject = f"the reader {format!r}"
    with collected_warnings(), tempfile.TemporaryDirectory() as folder:
        with _requirement(subject, "read its file cleanly"), _silence():
            data = gt.read(path, format=format, **hints)
        if hasattr(named_reader(format), "_geotomo_recognise"):
            _check_recognition(format, Path(path), subject, Path(folder))
        with _requirement(subject, "give a result that can be stored"):
            _same(_stored(data, Path(folder, "data.zarr")), data, "the store differs")
        for damage, content in _damaged(Path(path).read_bytes()).items():
            copy = Path(folder, Path(path).name)
            copy.write_bytes(content)
            with _requirement(subject, f"refuse {damage} with a GeotomoError"):
                _require(
                    _is_refused(copy, format, hints), "it was read; parse it with source.numbers"
                )
    return data


def _check_on(
    data: xr.Dataset, method: str | Method, options: dict[str, Any], subject: str, folder: Path
) -> None:
    data = data.compute().copy(deep=True)
    before = data.copy(deep=True)
    with _requirement(subject, "run cleanly"), _silence():
        result = data.tomo.invert(method, **options).tomo.validate().compute()
    with _requirement(subject, "leave its input alone"):
        _same(data, before, "work on a copy of the values")
    with _requirement(subject, "keep the rays' labels"):
        strange = "ray" in result.dims and not np.isin(result["ray"], data.get("ray", [])).all()
        _require(not strange, "take the result's ray coordinate from the data")
    declaration = declaration_of(resolve(method)[1])
    is_own = has_own_forward_model(declaration)
    if foreign_variables(result):  # a poor fit may then be the core's forward model's fault
        with _requirement(subject, "predict its data"):
            forward_model_of(result)
    with _requirement(subject, "fit the data"):
        share = (
            _own_share_of_misfit(result, data, declaration)
            if is_own
            else _share_of_misfit(result.drop_attrs(deep=False), data)
        )
        _require(
            share < _MAX_MISFIT,
            f"it leaves {share:.0%} of a uniform model's misfit; check its signs and units, and "
            "that it leaves out missing picks, which are NaN",
        )
    with _requirement(subject, "predict its data"):
        forward_model_of(result)
        if is_own:
            _check_forward_model(result, data, declaration, folder)
        elif declaration.predict is not None:
            excess = misfit_beyond_residuals(result, data)
            _require(not excess, f"{excess}; give the method a forward model of its own")
        else:
            is_core = accepted_kind(data, declaration.takes).name not in PLUGIN_KINDS
            _require(is_core, "give it a forward model, with @gt.method(predict=...)")
    with _requirement(subject, "give a result that can be stored"):
        _same(_stored(result, folder / "result.zarr"), result, "the store differs")
    with _requirement(subject, "give the same result again, from lazy data"):
        again = _stored(before, folder / "data.zarr").tomo.invert(method, **options)
        _same(again, result, "draw random numbers only from a seed option, and keep no state")


def _check_forward_model(
    result: xr.Dataset, data: xr.Dataset, declaration: Declaration, folder: Path
) -> None:
    kind = accepted_kind(data, declaration.takes)
    if kind.name not in ("dispersion picks", "arrivals", *PLUGIN_KINDS):
        return  # such data have no rays to predict along
    observations = Observations(validate(data, kind.name), kind)
    data = observations.data
    before = result.copy(deep=True)
    with _silence():
        predicted = result.tomo.predict(data)
    _same(result, before, "its forward model changes the result")
    _require(bool(predicted.notnull().any()), "its forward model gives only NaN")
    stored = _stored(result, folder / "predicting.zarr")
    _same(stored.tomo.predict(data), predicted, "its forward model differs after a save and open")
    rows = {observations.dim: np.arange(len(observations))[::-2]}
    _same(
        result.tomo.predict(data.isel(rows)),
        predicted.isel(rows),
        "a ray's prediction must not depend on the other rays, or on their order",
    )
    name = observations.observed.name
    _same(
        result.tomo.predict(data.assign({name: data[name].copy(data=0.99 * data[name].values)})),
        predicted,
        f"its forward model must not use the observed {name}",
    )
    if "residual" in result.variables and observations.dim in result.indexes:
        own = result["residual"].reset_coords(drop=True)
        found = observations.observed.reset_coords(drop=True)
        found = found.copy(data=observations.residuals(result).data)
        difference = float(abs(found - own).mean())
        _require(
            not difference
            > _RESIDUAL_SHARE * float(abs(own).mean()) + 1e-4 * abs(predicted).mean(),
            f"its forward model differs from its own residuals by {difference:.3g} "
            f"{observations.units} on average",
        )


def _own_share_of_misfit(model: xr.Dataset, data: xr.Dataset, declaration: Declaration) -> float:
    """As `_share_of_misfit`, through a method's own forward model."""
    kind = accepted_kind(data, declaration.takes)
    if kind.name not in ("dispersion picks", "arrivals", *PLUGIN_KINDS):
        return _share_of_misfit(model, data)
    observations = Observations(validate(data, kind.name), kind)
    observed = observations.observed.variable
    uniform = [observed - observed.median(observations.dim)]
    if observations.dim == "ray" and "source_longitude" in data.variables:
        distance = xr.Variable("ray", arcs_of(observations.data).length)
        observed = distance / observed if kind.name == "dispersion picks" else observed
        gradient = (observed / distance.where(distance > 0)).median("ray")
        uniform = [observed - observed.median("ray"), observed - gradient * distance]
    plain = min((abs(one) for one in uniform), key=lambda one: float(one.mean()))
    return float(abs(observations.residuals(model)).fillna(plain).mean() / plain.mean())


def _check_recognition(format: str, path: Path, subject: str, folder: Path) -> None:
    def claimant(path: Path) -> str:
        return recognised_reader(*find_sources(path, None, None))[0]

    with _requirement(subject, "get its own file"):
        first = claimant(path)
        _require(first == format, f"the {first} reader takes it; give your format a heading")
    with _requirement(subject, "leave other formats alone"):
        (folder / "other.txt").write_text("A plain table\n30 50 31 51 3.5\n")
        _require(claimant(folder / "other.txt") == "plain", "recognise a signature of your own")


def _share_of_misfit(model: xr.Dataset, data: xr.Dataset) -> float:
    """The model's misfit over a uniform one's; 0 if the model cannot predict such data."""
    kinds = kind_of(data), kind_of(model)
    if kinds in (("dispersion picks", "map"), ("dispersion picks", "volume")):
        observed = data["velocity"]
        predicted = data["distance"] / model.tomo.predict(data, outside="extend")
        uniform = observed.median("ray")
    elif kinds in (("map", "volume"), ("dispersion curve", "1-D model")):
        axes = {name: data[name].values.tolist() for name in ("wave", "velocity_type")}
        observed = data["velocity"]
        predicted = model.tomo.dispersion(data["period"].values, **axes)["velocity"]
        uniform = observed.median()
    elif kinds in (("arrivals", "volume"), ("arrivals", "1-D model")):
        half_space = gt.model_1d(depth=[0, 100], vp=6.0)
        own, plain = (abs(data.tomo.locate(one)["residual"]).mean() for one in (model, half_space))
        return float(own / plain)
    else:
        return 0.0
    own, plain = (abs(observed.variable - one.variable) for one in (predicted, uniform))
    # A datum that the model cannot predict counts as one that it has not improved.
    return float(own.fillna(plain).mean() / plain.mean())


def _damaged(content: bytes) -> dict[str, bytes]:
    damaged = {"an empty file": b""}
    if b"\0" not in content:
        mistyped = re.sub(rb"(?<=\d)\.(?=\d)", b"x", content)
        damaged |= {"mistyped numbers": mistyped} if mistyped != content else {}
    return damaged


def _is_refused(path: Path, format: str, hints: dict[str, Any]) -> bool:
    try:
        gt.read(path, format=format, **hints)
    except (GeotomoError, FileNotFoundError):  # the copy has no companion files beside it
        return True
    return False


def _stored(data: xr.Dataset, path: Path) -> xr.Dataset:
    data.tomo.save(path)
    return gt.open(path)


def _same(found: xr.Dataset | xr.DataArray, expected: xr.Dataset | xr.DataArray, hint: str) -> None:
    try:
        xr.testing.assert_allclose(found.compute(), expected.compute(), rtol=1e-6)
    except AssertionError as error:
        raise AssertionError(f"{hint}\n{error}") from None


def _require(condition: bool, hint: str) -> None:
    if not condition:
        raise AssertionError(hint)


@contextmanager
def _silence() -> Iterator[None]:
    with redirect_stdout(io.StringIO()) as printed:
        yield
    _require(not printed.getvalue(), "it prints; use logging, or geotomo.progress")


@contextmanager
def _requirement(subject: str, duty: str) -> Iterator[None]:
    """Report whatever goes wrong in the block as a failure to do the duty."""
    try:
        yield
    except Exception as error:
        expected = isinstance(error, AssertionError | GeotomoError)
        cause = str(error) if expected else f"{type(error).__name__}: {error}"
        raise AssertionError(f"{subject} does not {duty}: {cause}") from error
