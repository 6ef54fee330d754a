"""The output of Geopsy's gpdc and gpdcreport: `frequency slowness` under `# Mode n` lines."""

import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError, whole_number
from geotomo.io.accounting import caution
from geotomo.io.dispersion.geopsy import COLUMNS, convert_points, remarks
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import measurements
from geotomo.io.text.fields import Row, plain_numerals

_KIND = re.compile(r"\d+ (rayleigh|love) (?:(phase|group) )?(\w+) mode\(s\)", re.IGNORECASE)
_MODE = re.compile(r"mode (\d{1,4})\b", re.IGNORECASE)
_MODEL = re.compile(r"layered model (\d+)", re.IGNORECASE)


@dataclass
class _Block:
    """The points of one mode."""

    model: int
    wave: str
    velocity_type: str | None
    quantity: str
    mode: int
    rows: list[Row] = field(default_factory=list)


@reader(recognise=lambda source: any(map(_KIND.match, remarks(source))))
def read(source: Source, *, model: Any = None) -> pd.DataFrame:
    """`model` chooses among the curves of several models, counting from 0."""
    blocks = _split_blocks(source)
    curves = [block for block in blocks if block.quantity == "dispersion" and block.rows]
    if not curves:
        raise GeotomoError(f"{source.name} holds no dispersion curve under a '# Mode' line")
    caution("curves of other quantities than dispersion, left out", _count_others(blocks))
    models = list(dict.fromkeys(block.model for block in curves))
    if model is None:
        caution("models after the first, left out (choose one with model=)", len(models) - 1)
    chosen = whole_number("model", model or 0)
    if chosen >= len(models):
        raise GeotomoError(f"{source.name} holds models 0 to {len(models) - 1}, not {chosen}")
    tables = [
        measurements(source, block.rows, COLUMNS, 2, skip_bad=True).assign(
            wave=block.wave, velocity_type=block.velocity_type, mode=block.mode
        )
        for block in curves
        if block.model == models[chosen]
    ]
    return convert_points(source, pd.concat(tables, ignore_index=True))


def _count_others(blocks: list[_Block]) -> int:
    return sum(block.quantity != "dispersion" for block in blocks)


def _split_blocks(source: Source) -> list[_Block]:
    """A new model starts with a new number, or where a kind of curve comes again."""
    blocks: list[_Block] = []
    kinds: list[tuple[str, ...]] = []
    model = 0
    label = None
    is_open = False
    for row in source.rows:
        if not row.comment:
            if is_open:
                blocks[-1].rows.append(row)
            elif kinds:
                raise source.fault(row, "expected a '# Mode' line first")
            continue
        text = plain_numerals(" ".join(row.fields)).lower()
        if (match := _MODEL.match(text)) and match[1] != label:
            label = match[1]
            model += 1
            kinds = []
        elif match := _KIND.match(text):
            if match.groups() in kinds:
                model += 1
                kinds = []
            kinds.append(match.groups())
            is_open = False
        elif (match := _MODE.match(text)) and kinds:
            wave, velocity_type, quantity = kinds[-1]
            blocks.append(_Block(model, wave, velocity_type, quantity, int(match[1])))
            is_open = True
    return blocks
