"""Writes variables.md from the registry: python docs/variables.py"""

from pathlib import Path

from geotomo.schema.kinds import KINDS
from geotomo.schema.registry import VARIABLES


def _names(names):
    return ", ".join(f"`{name}`" for name in names)


def page():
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
        "| Name | Meaning | Units | Values | Side table |",
        "|---|---|---|---|---|",
    ]
    for name, variable in VARIABLES.items():
        if variable.plugin:
            continue
        values = ", ".join(variable.choices)
        if variable.flags:
            values = ", ".join(f"{flag.value} {flag.name.lower()}" for flag in variable.flags)
        if variable.valid:
            values = "{:g} to {:g}".format(*variable.valid).replace("to inf", "or more")
        units = "" if variable.units in (None, "1") else variable.units
        lines.append(
            f"| `{name}` | {variable.long_name} | {units} | {values} | {variable.table or ''} |"
        )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
