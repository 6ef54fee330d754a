"""Writes variables.md from the registry: python docs/variables.py"""

from importlib import import_module
from pathlib import Path

from geotomo.schema.kinds import KINDS
from geotomo.schema.registry import VARIABLES


def _names(names):
    return ", ".join(f"`{name}`" for name in names)


def _rows(plugin):
    yield "| Name | Meaning | Units | Values | Side table |"
    yield "|---|---|---|---|---|"
    for name, variable in VARIABLES.items():
        if variable.plugin != plugin:
            continue
        values = ", ".join(variable.choices)
        if variable.flags:
            values = ", ".join(f"{flag.value} {flag.name.lower()}" for flag in variable.flags)
        if variable.valid:
            values = "{:g} to {:g}".format(*variable.valid).replace("to inf", "or more")
        units = "" if variable.units in (None, "1") else variable.units
        yield f"| `{name}` | {variable.long_name} | {units} | {values} | {variable.table or ''} |"


def page():
    plugins = sorted(path.name for path in Path(__file__).parents[1].glob("plugins/geotomo_*"))
    for plugin in plugins:
        import_module(plugin)
    lines = [
        "# Variables",
        "",
        "Generated from the registry by `python docs/variables.py`.",
        "",
        "## Kinds",
        "",
        "A dataset is of the first kind that it matches.",
        "",
        "| Kind | Has one of | Along | And needs |",
        "|---|---|---|---|",
        *(
            f"| {kind.name} | {_names(kind.fields)} | {_names(kind.dims)} | {_names(kind.needs)} |"
            for kind in KINDS
        ),
        "",
        "## Names",
        "",
        "Those in a side table are coordinates, and `tomo.table(name)` gives them as a DataFrame.",
        "",
        *_rows(None),
    ]
    for plugin in plugins:
        if any(variable.plugin == plugin for variable in VARIABLES.values()):
            lines += ["", f"## Registered by `{plugin}`", "", *_rows(plugin)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
