"""The decorator that says what a method takes, gives and can predict."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import xarray as xr

from geotomo.discovery import DECLARED, Declaration, Method
from geotomo.errors import GeotomoError, unknown
from geotomo.schema.kinds import kind_names
from geotomo.schema.provenance import fingerprint, plain

_Function = TypeVar("_Function", bound=Method)


def method(
    *,
    takes: str | Sequence[str],
    gives: str | Sequence[str],
    units: Mapping[str, str] | None = None,
    predict: Callable[..., xr.DataArray] | None = None,
    samples: Callable[..., xr.Dataset] | None = None,
    several: bool = False,
) -> Callable[[_Function], _Function]:
    """Declare what an inversion method takes and gives. A plain function works without it.

    `invert` then refuses data of another kind, and validates the result.

    Parameters
    ----------
    takes, gives
        Kinds of dataset: the core's, or those of `geotomo.schema.register`.
    units
        Options to convert from strings and quantities to numbers in these units.
    predict
        The forward model, `predict(result, rays)`. It returns a DataArray along the rays: times
        in s, or the field of a plugin's own kind of data. `tomo.predict`, `simulate`, sweeps and
        cross-validation use it. Within it, `result.tomo.predict(rays)` is the core's prediction.
        Give `geotomo.forward.predict` to say that the core's is all there is. Without either,
        `invert` checks that, and a result that fails is refused by those tools.
    samples
        For a sampler: `samples(result, grid)` gives what `tomo.samples` returns.
    several
        The method takes a list of datasets, which may be of different kinds, even if given one.

    Examples
    --------
    >>> import geotomo as gt
    >>> @gt.method(takes="dispersion picks", gives="map", units={"width": "km"})
    ... def blur(data, *, width=50.0): ...
    """
    taken = _kinds(takes)
    given = _kinds(gives)
    for name, hook in (("predict", predict), ("samples", samples)):
        if hook is not None and not callable(hook):
            raise GeotomoError(f"{name} must be a function, not {hook!r}")

    def declare(function: _Function) -> _Function:
        declaration = Declaration(
            takes=taken,
            gives=given,
            units=dict(units or {}),
            predict=predict,
            samples=samples,
            several=several,
            key=_key(function, predict),
        )
        vars(function)["_geotomo_declaration"] = declaration
        DECLARED[declaration.key] = declaration
        return function

    return declare


def _kinds(given: str | Sequence[str]) -> tuple[str, ...]:
    kinds = (given,) if isinstance(given, str) else tuple(given)
    for kind in kinds:
        if kind not in kind_names():
            raise unknown("kind of dataset", kind, kind_names())
    return kinds


def _key(function: Method, predict: Callable[..., Any] | None) -> str:
    """A name for the method that is the same in every process that declares it."""
    key = f"{function.__module__}:{_name(function)}"
    if predict is None:
        return key
    # One function may be declared with several forward models, as by a factory of methods.
    bound = [getattr(predict, name, None) for name in ("args", "keywords", "__defaults__")]
    for cell in getattr(predict, "__closure__", None) or ():
        with suppress(ValueError):  # a name that is not yet assigned
            bound.append(cell.cell_contents)
    variant = f"#{fingerprint(plain(bound))[:8]}" if any(one is not None for one in bound) else ""
    return f"{key}/{_name(predict)}{variant}"


def _name(function: Callable[..., Any]) -> str:
    function = getattr(function, "func", function)
    return getattr(function, "__qualname__", type(function).__qualname__)
