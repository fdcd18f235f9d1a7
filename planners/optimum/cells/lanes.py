"""SIMD formulas: NumPy expressions over a tile's 16 cells, compiled to vector instructions.

A formula is ordinary NumPy code on float32 arrays of 16, which are called lanes. To compile it, it
is run once on stand-ins that write LLVM code for each operation in place of carrying it out. Lanes
of int32 can only be chosen among, by `np.where`, `np.minimum`, `np.maximum` and `min()`.
"""

import ast
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, unpack_tuple
from numba.extending import intrinsic

from planners.optimum.cells.tiles import CELLS
from uav_env.basics.jit import leaf
from uav_env.basics.jit.cache import named_values

Lanes = Any  # (CELLS,) of float32, int32 or bool, or a stand-in for that.
ALL_LANES = 2**CELLS - 1  # An integer argument is a mask, with one bit for each lane.

# Each window of four bits in this number differs, so a product with one bit shows which it was.
_DE_BRUIJN = 0x09AF
_LANE_OF_BIT = np.argsort((_DE_BRUIJN << np.arange(CELLS)) >> 12 & 15)
_INT = ir.IntType(32)
_FLOAT = ir.FloatType()
_INTS = ir.VectorType(_INT, CELLS)
_FLOATS = ir.VectorType(_FLOAT, CELLS)
_FLAGS = ir.VectorType(ir.IntType(1), CELLS)
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_LOGIC = {"bitwise_and": "and_", "bitwise_or": "or_"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_CHOICES = {"minimum": "<", "maximum": ">"}
_INTEGER_CHOICES = {"minimum": "llvm.smin.v16i32", "maximum": "llvm.smax.v16i32"}
_FUNCTIONS = {"absolute": "llvm.fabs.v16f32", "sqrt": "llvm.sqrt.v16f32"}


def lane_fields(*names: str) -> np.dtype:
    """A record in which each of these fields has a float32 for every cell of a tile."""
    return np.dtype([(name, "f4", CELLS) for name in names], align=True)


@leaf
def lowest_lane(mask: int) -> int:
    """The first lane of a mask that isn't empty."""
    return int(_LANE_OF_BIT[(mask & -mask) * _DE_BRUIJN >> 12 & 15])


def look_up(table: Any, places: Lanes) -> Lanes:
    """Each lane's entry of a float32 `table` (n,). Its place is clipped and rounded down."""
    places = np.minimum(np.maximum(places, 0.0), table.size - 1.0)
    return table[places.astype(np.int32)]


class _Vector(np.lib.mixins.NDArrayOperatorsMixin):
    """The stand-in for lanes."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any) -> "_Vector":
        builder = self.builder
        name = ufunc.__name__
        operands = [_value_of(each) for each in inputs]
        if name in _COMPARISONS:
            value = builder.fcmp_ordered(_COMPARISONS[name], *operands)
        elif self.value.type == _INTS:
            value = self._call(_INTEGER_CHOICES[name], _INTS, *operands)
        elif name in _CHOICES:
            value = builder.select(builder.fcmp_ordered(_CHOICES[name], *operands), *operands)
        elif name in _FUNCTIONS:
            value = self._call(_FUNCTIONS[name], _FLOATS, *operands)
        else:
            value = getattr(builder, (_ARITHMETIC | _LOGIC)[name])(*operands)
        return _Vector(builder, value)

    def __array_function__(self, function: Any, kinds: Any, inputs: Any, options: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        return _Vector(self.builder, self.builder.select(*map(_value_of, inputs)))

    def __getitem__(self, lanes: Any) -> "_Vector":
        order = _INTS([int(lane) for lane in lanes])
        return _Vector(self.builder, self.builder.shuffle_vector(self.value, self.value, order))

    def astype(self, kind: type[np.int32]) -> "_Vector":
        return _Vector(self.builder, self.builder.fptosi(self.value, _INTS))

    def min(self) -> Any:
        """The lowest lane. Halves are folded onto each other until one lane is left."""
        folded: Any = self
        for width in (8, 4, 2, 1):
            folded = np.minimum(folded, folded[np.arange(CELLS) ^ width])
        return self.builder.extract_element(folded.value, _INT(0))

    def _call(self, name: str, result: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(result, [operand.type for operand in operands])
        return self.builder.call(get_or_insert_function(self.builder.module, kind, name), operands)


def _value_of(lanes: Any) -> Any:
    if isinstance(lanes, _Vector):
        return lanes.value
    if isinstance(lanes, np.int32):
        return _INTS([int(lanes)] * CELLS)
    return _FLOATS([float(lane) for lane in np.broadcast_to(lanes, CELLS)])


class _Record:
    """The stand-in for a record of `lane_fields`. Reading a field loads it, and setting stores."""

    _builder: Any
    _kind: Any
    _pointer: Any

    def __init__(self, builder: Any, kind: Any, pointer: Any) -> None:
        vars(self).update(_builder=builder, _kind=kind, _pointer=pointer)

    def _address(self, name: str) -> Any:
        field = self._builder.gep(self._pointer, [_INT(0), _INT(self._kind.offset(name))])
        return self._builder.bitcast(field, _FLOATS.as_pointer())

    def __getattr__(self, name: str) -> _Vector:
        return _Vector(self._builder, self._builder.load(self._address(name), align=4))

    def __setattr__(self, name: str, lanes: Any) -> None:
        self._builder.store(_value_of(lanes), self._address(name), align=4)


class _Table:
    """The stand-in for a contiguous float32 array, in which each lane looks up its own entry."""

    def __init__(self, builder: Any, array: Any) -> None:
        self._builder = builder
        self._data = array.data
        self.size = _repeated(builder, builder.sitofp(array.nitems, _FLOAT))

    def __getitem__(self, places: _Vector) -> _Vector:
        builder = self._builder
        lanes = ir.Constant(_FLOATS, ir.Undefined)
        for lane in map(_INT, range(CELLS)):
            address = builder.gep(self._data, [builder.extract_element(places.value, lane)])
            lanes = builder.insert_element(lanes, builder.load(address), lane)
        return _Vector(builder, lanes)


class _Row:
    """The stand-in for a contiguous int32 array of 16. `row[:]` is all of it, as lanes."""

    def __init__(self, builder: Any, array: Any) -> None:
        self._builder = builder
        self._data = array.data
        self._whole = builder.bitcast(array.data, _INTS.as_pointer())

    def __getitem__(self, at: int | slice) -> _Vector:
        builder = self._builder
        if isinstance(at, slice):
            return _Vector(builder, builder.load(self._whole, align=4))
        return _repeated(builder, builder.load(builder.gep(self._data, [_INT(at)])))

    def __setitem__(self, at: slice, lanes: _Vector) -> None:
        self._builder.store(lanes.value, self._whole, align=4)


def _repeated(builder: Any, number: Any) -> _Vector:
    empty = ir.Constant(ir.VectorType(number.type, CELLS), ir.Undefined)
    first = builder.insert_element(empty, number, _INT(0))
    return _Vector(builder, builder.shuffle_vector(first, empty, _INTS([0] * CELLS)))


def _stand_in(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return _Row(builder, array) if kind.dtype == types.int32 else _Table(builder, array)
    if isinstance(kind, types.Record):
        return _Record(builder, kind, value)
    if isinstance(kind, types.BaseTuple):
        pairs = zip(cast(Any, kind), unpack_tuple(builder, value), strict=True)
        parts = [_stand_in(context, builder, *pair) for pair in pairs]
        return getattr(kind, "instance_class", lambda *each: each)(*parts)
    if isinstance(kind, types.Integer):
        return _Vector(builder, builder.bitcast(builder.trunc(value, ir.IntType(CELLS)), _FLAGS))
    return _repeated(builder, builder.fptrunc(value, _FLOAT))


def _in_numpy(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_in_numpy, value))
    if isinstance(value, int | np.integer):
        return value >> np.arange(CELLS) & 1 > 0
    return value if isinstance(value, np.void | np.ndarray) else np.full(CELLS, value, np.float32)


def _with_helpers(value: Any) -> Any:
    """A function with all that it names, or a class with its methods, and so on for those."""
    if value is look_up:  # All of this file counts anyway.
        return None
    if isinstance(value, FunctionType):
        parts = named_values(value)
    elif isinstance(value, type):
        parts = {
            f"{kind.__name__}.{name}": each
            for kind in (value, *value.__subclasses__())
            for name, each in vars(kind).items()
            if isinstance(each, FunctionType) and not name.startswith("_")
        }
    else:
        return value
    return value, *((name, _with_helpers(each)) for name, each in parts.items())


def lanewise(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a formula into a function that kernels can call.

    Its arguments are records of `lane_fields`, floats, masks, tables for `look_up`, int32 rows of
    16, and named tuples of those. A float is rounded to float32 and repeated in every lane. By its
    annotation, the formula returns `None`, a `float` or an `int` from `min()`, or boolean `Lanes`,
    which become a mask.
    """
    returned = {None: types.none, float: types.float64, int: types.int32, Lanes: types.int64}
    result = returned[formula.__annotations__["return"]]

    def typed(typing_context: Any, *kinds: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            found = formula(*_stand_in(context, builder, signature.args[0], arguments[0]))
            if result is types.int64:
                bits = builder.bitcast(found.value, ir.IntType(CELLS))
                return builder.zext(bits, ir.IntType(64))
            if result is types.float64:
                return builder.fpext(found, ir.DoubleType())
            return found if result is types.int32 else context.get_dummy_value()

        return result(types.StarArgTuple.from_types(kinds)), build

    def interpreted(*arguments: Any) -> Any:
        found = formula(*map(_in_numpy, arguments))
        if result is types.int64:
            return int(found @ (1 << np.arange(CELLS)))
        if result is types.float64:
            return np.float64(found)
        return int(found) if result is types.int32 else None

    def sources() -> tuple:
        """All that decides the code. It is asked for late, as a helper may follow its formula."""
        tuples = (kind for kind in formula.__annotations__.values() if hasattr(kind, "_fields"))
        own_code = ast.dump(ast.parse(Path(__file__).read_bytes()))
        return *map(_with_helpers, (formula, *tuples)), own_code

    compiled: Any = intrinsic(typed)
    compiled.interpreted = interpreted
    compiled.sources = cache(sources)
    return compiled
