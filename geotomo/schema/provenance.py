"""The record of how a dataset came to be."""

import hashlib
import json
import re
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from geotomo._version import __version__

# A password may hold slashes, as S3's secret keys do; a port is no password.
_LOGIN = re.compile(r"(?<=://)(?:[^/?\s]*|[^/?\s:@\[]*:(?!\d*/)[^\s@]*)@")
_QUERY = re.compile(r"""(://[^\s?]*)\?[^\s'"]*""")
_SECRET_NAME = re.compile(
    r"(.*[_-])?(storage_options|password|secret|token|credentials?|authorization"
    r"|(api|access|account|secret|private)[_-]?key(_id)?)",
    re.IGNORECASE,
)
# Side tables had no index when the first checkpoints were written.
_ROW_NUMBERS = ("knot", "node", "nucleus", "trial")


def record(data: xr.Dataset, step: str, /, **arguments: Any) -> xr.Dataset:
    """The dataset with one more `history` line: the step and its arguments, other than None."""
    given = plain({name: value for name, value in arguments.items() if value is not None})
    line = f"{step}({', '.join(f'{name}={value!r}' for name, value in given.items())})"
    earlier = str(data.attrs.get("history", "")).splitlines()
    return data.assign_attrs(history="\n".join([*earlier, line]), versions=_versions())


def inherited(data: xr.Dataset) -> dict[str, Any]:
    """The attributes that pass to whatever is made from a dataset."""
    return {key: data.attrs[key] for key in ("history", "synthetic") if key in data.attrs}


def inherited_from_all(datasets: list[xr.Dataset]) -> dict[str, Any]:
    """The attributes that pass to whatever is made from several datasets."""
    attrs = {key: value for data in datasets for key, value in inherited(data).items()}
    if len(datasets) > 1:
        histories = (str(data.attrs.get("history", "")) for data in datasets)
        attrs["history"] = "\n".join(filter(None, dict.fromkeys(histories)))
        if any(data.attrs.get("synthetic") for data in datasets):
            attrs["synthetic"] = 1
    return attrs


def plain(value: Any) -> Any:
    """A value as JSON can hold it; large or opaque things by their description; no credential."""
    if value is None or isinstance(value, bool | int):
        return value
    if isinstance(value, str):
        return redacted(value)
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else str(value)
    if isinstance(value, xr.Dataset | xr.DataArray):
        return f"<{' × '.join(f'{size} {dim}' for dim, size in value.sizes.items())}>"
    if hasattr(value, "magnitude"):
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value] if len(value) <= 100 else f"<{len(value)} values>"
    if isinstance(value, dict):
        secrets = {key for key in value if _SECRET_NAME.fullmatch(str(key))}
        if "secret" in secrets:
            secrets.add("key")  # S3's pair
        return {
            str(key): "<hidden>" if key in secrets and item is not None else plain(item)
            for key, item in value.items()
        }
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def redacted(text: str) -> str:
    """Text whose URLs have lost their user, password and query.

    >>> redacted("simplecache::https://me:word@example.org:8080/a@2.zarr?signature=abc")
    'simplecache::https://example.org:8080/a@2.zarr'
    """
    return _QUERY.sub(r"\1", _LOGIN.sub("", text)) if "://" in text else text


@cache
def _versions() -> str:
    libraries = ("xarray", "numpy", "scipy", "numba", "dask")
    return json.dumps({"geotomo": __version__, **{name: version(name) for name in libraries}})


def fingerprint(*parts: Any) -> str:
    """A digest of arrays, datasets and options, by which a checkpoint knows its own run."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, xr.Dataset):
            numeric = sorted(
                str(name)
                for name, one in part.variables.items()
                if one.dtype.kind in "fiu" and name not in _ROW_NUMBERS
            )
            digest.update(fingerprint(*(part[name].values for name in numeric)).encode())
        elif isinstance(part, np.ndarray):
            digest.update(np.ascontiguousarray(part, dtype=float).tobytes())
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()
