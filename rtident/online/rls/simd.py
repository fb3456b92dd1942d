"""Four float64 lanes as one value in compiled code, one lane for each forgetting factor.

Spelling the vector out, rather than hoping that a loop is vectorised, gives vector instructions
on every processor, and a lane's result never depends on which lanes sit beside it.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from rtident.jit import Floats

WIDTH = 4  # fills AVX2 and two NEON registers, and wastes only one lane on a bank of 11


def aligned(array: Floats) -> Floats:
    """A copy in which no lane vector straddles two cache lines."""
    room = np.empty(len(array) + WIDTH)
    copy = room[-room.ctypes.data // 8 % WIDTH :][: len(array)]
    copy[:] = array
    return copy


class Lanes(Protocol):
    """The type as a reader and mypy see it. A plain number mixes in as four copies."""

    def __add__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float", /) -> "Lanes": ...


class Vectors(Protocol):
    """Lane vectors that follow one another in memory. No index is checked, and none wraps."""

    def __getitem__(self, index: int, /) -> Lanes: ...
    def __setitem__(self, index: int, value: Lanes | float, /) -> None: ...


class Scalars(Protocol):
    """The same for single numbers."""

    def __getitem__(self, index: int, /) -> float: ...
    def __setitem__(self, index: int, value: float, /) -> None: ...


class _SimdType(types.Type):  # type: ignore[misc]
    pass


_LANES, _VECTORS = _SimdType("Lanes"), _SimdType("Vectors")
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _SimdModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if kind == _LANES else _VECTOR.as_pointer())


register_model(_SimdType)(_SimdModel)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _lanewise(emit: Callable[..., Any], *kinds: Any, result: Any = _LANES) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return result(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, values)

    return emit


def _unary(emit: Callable[..., Any], result: Any = _LANES) -> Any:
    return intrinsic(lambda _, a: _lanewise(emit, a, result=result))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _lanewise(emit, a, b))


def _choose(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _fold(step: Callable[..., Any]) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        a, b, c, d = (builder.extract_element(vector, ir.IntType(32)(i)) for i in range(WIDTH))
        return step(builder, step(builder, a, b), step(builder, c, d))

    return _unary(emit, types.float64)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of element `values[1]` of a contiguous array, or of what a pointer points at."""
    kind, base = signature.args[0], values[0]
    if isinstance(kind, types.Array):
        base = context.make_array(kind)(context, builder, base).data
    target = context.get_value_type(signature.return_type)
    return builder.bitcast(builder.gep(base, [values[1]]), target)


def pointer_to(result: Any) -> Any:
    """A function of (array, index) for kernels, which sees the memory there as a `result`."""
    return intrinsic(lambda _, array, at: (result(array, types.intp), _address))


def _load(_: Any, vectors: Any, index: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.gep(values[0], [values[1]]), align=8, typ=_VECTOR)

    return _LANES(vectors, types.intp), generate


def _store(_: Any, vectors: Any, index: Any, value: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _spread(context, builder, values[2], signature.args[2])
        builder.store(vector, builder.gep(values[0], [values[1]]), align=8)
        return context.get_dummy_value()

    return types.void(vectors, types.intp, value), generate


def _define_indexing() -> None:
    load, store = intrinsic(_load), intrinsic(_store)

    def get(v, i):  # type: ignore[no-untyped-def]  # numba wants the signatures to match
        return (lambda v, i: load(v, i)) if v == _VECTORS else None

    def put(v, i, value):  # type: ignore[no-untyped-def]
        return (lambda v, i, value: store(v, i, value)) if v == _VECTORS else None

    overload(operator.getitem)(get)
    overload(operator.setitem)(put)


def _define(symbol: Any, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))

    def select(a, b):  # type: ignore[no-untyped-def]  # numba wants the signatures to match
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None

    overload(symbol)(select)


_define_indexing()
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

_Value = Lanes | float
_Pair = Callable[[_Value, _Value], Lanes]

# vectors(x, i) and numbers(x, i) see a contiguous array, or Scalars, from its element i on.
vectors = cast(Callable[[Floats | Scalars, int], Vectors], pointer_to(_VECTORS))
numbers = cast(Callable[[Floats, int], Scalars], pointer_to(types.CPointer(types.float64)))
spread = cast(Callable[[float], Lanes], _unary(lambda _, a: a))
absolute = cast(Callable[[Lanes], Lanes], _unary(_llvm("fabs")))
root = cast(Callable[[Lanes], Lanes], _unary(_llvm("sqrt")))
# Where the first argument is NaN these give the second, so a clamp also removes a NaN.
lesser = cast(_Pair, _binary(lambda builder, a, b: _choose(builder, a, b, a, b)))
greater = cast(_Pair, _binary(lambda builder, a, b: _choose(builder, b, a, a, b)))
total = cast(Callable[[Lanes], float], _fold(lambda builder, a, b: builder.fadd(a, b)))
least = cast(Callable[[Lanes], float], _fold(lambda builder, a, b: _choose(builder, a, b, a, b)))
# fused(a, b, c) is a b + c.
fused = cast(
    Callable[[_Value, _Value, _Value], Lanes],
    intrinsic(lambda _, a, b, c: _lanewise(_llvm("fmuladd"), a, b, c)),
)
# where_less(a, b, x, y) is x in the lanes where a < b, and y in the others.
where_less = cast(
    Callable[[_Value, _Value, _Value, _Value], Lanes],
    intrinsic(lambda _, a, b, x, y: _lanewise(_choose, a, b, x, y)),
)
