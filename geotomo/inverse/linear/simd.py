"""A vector of eight floats for compiled code.

Cross-validation folds and posterior samples solve one sparse system for several right-hand sides.
With eight side by side in a vector register, they cost little more than one. numba does not
vectorise such short loops by itself; LLVM lowers these operations to whatever the CPU has.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
_FUSED = ("contract",)


def aligned_zeros(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """Zeros placed so that each row of eight lies within one cache line."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + LANES, dtype)
    first = -buffer.ctypes.data % (buffer.itemsize * LANES) // buffer.itemsize
    return buffer[first : first + size].reshape(shape)


def in_lanes(columns: np.ndarray, dtype: Any = float) -> np.ndarray:
    """Up to eight columns as exactly eight, aligned; the rest are zero."""
    lanes = aligned_zeros((len(columns), LANES), dtype)
    lanes[:, : columns.shape[1]] = columns
    return lanes


class _Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"geotomo.Lanes({element})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _is_table(array: Any) -> bool:
    return array.ndim == 2 and array.layout == "C" and array.dtype in types.real_domain


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = signature.args[0]
    data = context.make_array(table)(context, builder, arguments[0]).data
    vector = context.get_value_type(_Lanes(table.dtype))
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[1]])


@intrinsic
def load(typing: Any, table: Any, row: Any) -> Any:
    """Row `row` of a contiguous (n, 8) array. The row is not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=4)

    return (_Lanes(table.dtype)(table, types.intp), generate) if _is_table(table) else None


@intrinsic
def store(typing: Any, table: Any, row: Any, value: Any) -> Any:
    """Set row `row` of a contiguous (n, 8) array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    signature = types.void(table, types.intp, _Lanes(table.dtype))
    return (signature, generate) if _is_table(table) else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = context.get_value_type(signature.return_type)(None)
        first = builder.insert_element(zeros, arguments[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    return _Lanes(value)(value), generate


@intrinsic
def multiply_add(typing: Any, first: Any, second: Any, addend: Any) -> Any:
    """`first * second + addend`, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=_FUSED)
        return builder.fadd(product, arguments[2], flags=_FUSED)

    return first(first, first, first), generate
