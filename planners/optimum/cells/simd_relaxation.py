"""SIMD edge relaxation: the dynamic programme's innermost step, for a tile's 16 cells at once.

    best[c] = max(best[c], values[b]) for each source cell b in reach of c

Plain loops are slower, as `benchmarks/teamwork.py` shows, so the step is written in LLVM's vector
instructions, which LLVM translates for any processor.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from planners.optimum.cells.stage_quadtrees import CELLS, DEAD, Values

_INT, _FLOAT = ir.IntType(32), ir.FloatType()
_INTS, _FLOATS = ir.VectorType(_INT, CELLS), ir.VectorType(_FLOAT, CELLS)


@intrinsic
def _spread(typing_context: Any, best: Any, values: Any, geometry: Any) -> Any:
    """Raise each target cell's `best` to the highest of the source cells' `values` in its reach.

    Both are contiguous int32 arrays of 16. Return the lowest of `best`. `geometry` holds:
    dx and dy from the source tile's centre to the target's, the source's and the target's cell
    size, `play`, and `reach`. Two cells are in reach if their centres are, once the offset along
    each axis is shortened by `play`. This is worked out in float32.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def data(index: int) -> Any:
            array_type = context.make_array(signature.args[index])
            return array_type(context, builder, arguments[index]).data

        def call(name: str, result: Any, *operands: Any) -> Any:
            kind = ir.FunctionType(result, [operand.type for operand in operands])
            return builder.call(get_or_insert_function(builder.module, kind, name), operands)

        def in_all_lanes(value: Any) -> Any:
            empty = ir.Constant(ir.VectorType(value.type, CELLS), ir.Undefined)
            first = builder.insert_element(empty, value, _INT(0))
            return builder.shuffle_vector(first, empty, _INTS([0] * CELLS))

        dx, dy, source_m, target_m, play, reach = (
            in_all_lanes(builder.fptrunc(builder.extract_value(arguments[2], index), _FLOAT))
            for index in range(6)
        )

        def squared_gaps(offset: Any, lanes: list[int]) -> list[Any]:
            """The gaps along one axis, from the source's four lines of cells to every target."""
            places = builder.fmul(target_m, _FLOATS([lane - 1.5 for lane in lanes]))
            places, zero, gaps = builder.fadd(places, offset), _FLOATS([0.0] * CELLS), []
            for line in range(4):
                apart = builder.fsub(places, builder.fmul(source_m, _FLOATS([line - 1.5] * CELLS)))
                gap = builder.fsub(call("llvm.fabs.v16f32", _FLOATS, apart), play)
                gap = builder.select(builder.fcmp_ordered(">", gap, zero), gap, zero)
                gaps.append(builder.fmul(gap, gap))
            return gaps

        across = squared_gaps(dx, [cell % 4 for cell in range(CELLS)])
        along = squared_gaps(dy, [cell // 4 for cell in range(CELLS)])
        allowed = [builder.fsub(builder.fmul(reach, reach), gap) for gap in along]
        target, source = builder.bitcast(data(0), _INTS.as_pointer()), data(1)
        highest = builder.load(target, align=4)
        for cell in range(CELLS):
            value = in_all_lanes(builder.load(builder.gep(source, [_INT(cell)])))
            near = builder.fcmp_ordered("<=", across[cell % 4], allowed[cell // 4])
            offered = builder.select(near, value, _INTS([DEAD] * CELLS))
            highest = call("llvm.smax.v16i32", _INTS, highest, offered)
        builder.store(highest, target, align=4)
        return call("llvm.vector.reduce.smin.v16i32", _INT, highest)

    return types.int32(best, values, types.UniTuple(types.float64, 6)), build


def _in_numpy(best: Values, values: Values, geometry: tuple[float, ...]) -> int:
    """The same step as `_spread`, for when kernels are interpreted."""
    dx, dy, source_m, target_m, play, reach = np.array(geometry, np.float32)
    rows, columns = (np.array(np.divmod(range(CELLS), 4)) - 1.5).astype(np.float32)
    across, along = (
        np.maximum(np.abs((target_m * lines + offset)[:, None] - source_m * lines) - play, 0) ** 2
        for lines, offset in ((columns, dx), (rows, dy))
    )
    best[:] = np.maximum(best, np.where(across <= reach * reach - along, values, DEAD).max(axis=1))
    return int(best.min())


cast(Any, _spread).interpreted = _in_numpy
relax_cells: Callable[[Values, Values, tuple[float, ...]], int] = cast(Any, _spread)
