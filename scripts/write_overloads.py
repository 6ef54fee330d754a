"""Writes geotomo/methods/overloads.py from the built-in methods: python scripts/write_overloads.py

Editors and `help` then know each method's options, although the core imports no method.
"""

import inspect
import pkgutil
import re
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

from geotomo.discovery import declaration_of, options_of
from geotomo.methods.options import takes_kernel

ROOT = Path(__file__).parents[1]
TARGET = ROOT / "geotomo/methods/overloads.py"

# An annotation with any other name in it becomes Any.
KNOWN_TYPES = re.compile(
    r"(int|float|str|bool|None|Any|Literal|tuple|list|dict|xr\.Dataset|"
    r"""'[^']*'|\.\.\.|[\[\], |])+"""
)

HEADER = '''"""`invert` with each method's options. Written by scripts/write_overloads.py."""

from typing import Any, Literal, Protocol, overload

import xarray as xr

from geotomo.discovery import Method
from geotomo.methods import inversion
from geotomo.methods.inversion import Data
'''

GENERAL = (
    "method: str | Method | None = None, *, spacing: Any = None, "
    "grid: xr.Dataset | None = None, **options: Any"
)

DOCSTRING = """Invert a dataset, or a list of them, with a method given by name or as a function.

The default is "tikhonov" for dispersion picks, "lotos" for arrivals and "depth" for maps.
Dispersion picks get a kernel if they have none; `spacing` or `grid` (see `kernel`) replaces
the grid of one they have. Other `options` go to the method. The result records the method,
every option with its default, the seed and the versions in its attributes.

Several datasets go to a joint method as they are. For any other method they must be of one
kind, and are joined by `gt.concat`.

Notes
-----
These are the built-in methods, with their options and defaults. `geotomo methods NAME`
explains the options of any installed method, as does `help` of its function.

{methods}

Examples
--------
>>> import geotomo as gt
>>> picks = gt.catalog.open("demo-picks")
>>> halves = [picks.isel(ray=slice(start, None, 2)) for start in (0, 1)]
>>> gt.invert(halves, "tikhonov", spacing=1).sizes["ray"] == picks.sizes["ray"]
True
"""


def built_in_methods():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return dict(sorted(project["entry-points"]["geotomo.methods"].items()))


def format_default(parameter):
    value = parameter.default
    is_plain = value is None or isinstance(value, bool | int | float | str | tuple)
    return repr(value) if is_plain and "inf" not in repr(value) else "..."


def format_type(function, parameter):
    text = parameter.annotation
    text = text if isinstance(text, str) else inspect.formatannotation(text)
    text = text.replace("xarray.core.dataset.", "xr.").replace("typing.", "")
    takes_units = parameter.name in declaration_of(function).units
    return text if KNOWN_TYPES.fullmatch(text) and not takes_units else "Any"


def format_parameters(name, function):
    options = {
        option: f"{option}: {format_type(function, one)} = {format_default(one)}"
        for option, one in options_of(function).items()
    }
    if takes_kernel(function):
        gridding = {"spacing": "spacing: Any = None", "grid": "grid: xr.Dataset | None = None"}
        options = gridding | options
    return ", ".join([f"method: Literal[{name!r}]", *["*"] * bool(options), *options.values()])


def describe(name, target, function):
    options = (f"{option}={format_default(one)}" for option, one in options_of(function).items())
    lines = [inspect.getdoc(function).splitlines()[0], ", ".join(options)]
    wrapped = (
        textwrap.fill(line, 96, initial_indent="    ", subsequent_indent="    ") for line in lines
    )
    return "\n".join([f'"{name}" (`{target.replace(":", ".")}`)', *wrapped])


def source():
    """The module, formatted."""
    targets = built_in_methods()
    functions = {name: pkgutil.resolve_name(target) for name, target in targets.items()}
    variants = [format_parameters(name, function) for name, function in functions.items()]
    variants.append(GENERAL)
    methods = "\n".join(describe(name, targets[name], one) for name, one in functions.items())
    docstring = textwrap.indent(DOCSTRING.format(methods=methods), "    ").lstrip()
    parts = [
        HEADER,
        *(f"@overload\ndef invert(data: Data, {one}) -> xr.Dataset: ..." for one in variants),
        f'def invert(data: Data, {GENERAL}) -> xr.Dataset:\n    """{docstring}    """',
        "    return inversion.invert(data, method, spacing=spacing, grid=grid, **options)",
        'class BoundInvert(Protocol):\n    """`tomo.invert`, which has its dataset already."""\n',
        *(f"    @overload\n    def __call__(self, {one}) -> xr.Dataset: ..." for one in variants),
    ]
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(TARGET)]
    return subprocess.check_output(command, input="\n".join(parts), encoding="utf-8", cwd=ROOT)


if __name__ == "__main__":
    TARGET.write_text(source(), encoding="utf-8")
