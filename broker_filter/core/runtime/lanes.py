"""Arithmetic on a few numbers at once, for the innermost loops of kernels.

`Lanes` are 64 bytes of floats, which LLVM maps to whatever vector registers the processor has. They take
`+`, `-`, `*`, `/`, `np.sqrt`, `np.floor`, `np.minimum` and `np.maximum`, also beside plain numbers.
LLVM vectorises loops by itself too, but a band has so few points that most fall in the scalar remainder.

Outside a kernel, lanes are short arrays. The Python body of each function says what its machine code does.
"""

import math
import operator
from collections.abc import Callable
from itertools import product
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import inline_kernel

Lanes = Floats
BYTES = 64
DOUBLES = BYTES // 8

_Function = TypeVar("_Function", bound=Callable[..., Any])
_MANTISSA_BITS, _EXPONENT_BIAS, _MAX_EXPONENT = 52, 1023, 708.0
_LN2, _SQRT2 = math.log(2), math.sqrt(2)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ARTANH_SERIES = tuple(1 / n for n in range(19, 0, -2))
_FUSED = ("contract",)  # A product and a sum may be one instruction.


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element, self.count = element, 8 * BYTES // element.bitwidth
        super().__init__(f"lanes({element})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _compiled(
    returns: Callable[..., Any], emit: Callable[..., Any], *kinds: Any
) -> Callable[[_Function], _Function]:
    """In kernels, a call on these `kinds` of argument has the type from `returns` and the code of `emit`."""

    def register(function: _Function) -> _Function:
        def typer(first: Any, second: Any = None, third: Any = None) -> Any:
            given = [one for one in (first, second, third) if one is not None]
            return (
                returns(*given) if len(given) == len(kinds) and all(map(isinstance, given, kinds)) else None
            )

        type_callable(function)(lambda _: typer)
        lower_builtin(function, *kinds)(emit)
        return function

    return register


def _elementwise(n_operands: int, emit: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """As `_compiled`, for lanes in and lanes out. A plain number among the operands fills every lane."""

    def returns(*operands: Any) -> _Vector | None:
        vectors = {one for one in operands if isinstance(one, _Vector)}
        return vectors.pop() if len(vectors) == 1 else None

    def emit_on_lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *one, signature.return_type) for one in operands))

    def register(function: _Function) -> _Function:
        for kinds in product((_Vector, types.Number), repeat=n_operands):
            if _Vector in kinds:
                _compiled(returns, emit_on_lanes, *kinds)(function)
        return function

    return register


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    if kind == vector:
        return value
    number, blank = context.cast(builder, value, kind, vector.element), context.get_value_type(vector)(None)
    first = builder.insert_element(blank, number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(cgutils.int32_t, vector.count)(None))


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, lanes: Any) -> Any:
        typed = f"llvm.{name}.v{lanes.type.count}{lanes.type.element.intrinsic_name}"
        kind = ir.FunctionType(lanes.type, [lanes.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, typed), [lanes])

    return emit


def _vector_of(array: Any, *_: Any) -> _Vector | None:
    return _Vector(array.dtype) if array.ndim == 1 and array.layout == "C" else None


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, at = signature.args[0], context.cast(builder, values[1], signature.args[1], types.intp)
    array, vector = context.make_array(kind)(context, builder, values[0]), _Vector(kind.dtype)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, builder.add(at, at.type(vector.count - 1)), array.nitems)
    return builder.bitcast(builder.gep(array.data, [at]), context.get_value_type(vector).as_pointer())


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=1)


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=1)
    return context.get_dummy_value()


def _emit_full(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _as_lanes(context, builder, values[0], signature.args[0], signature.return_type)


def _emit_total(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    (lanes,) = values
    while half := lanes.type.count // 2:
        places = ir.VectorType(cgutils.int32_t, half)
        parts = (builder.shuffle_vector(lanes, lanes, places([*range(at, at + half)])) for at in (0, half))
        lanes = builder.fadd(*parts)
    return builder.extract_element(lanes, cgutils.int32_t(0))


def _emit_totals(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    parts, places = cgutils.unpack_tuple(builder, values[0]), ir.VectorType(cgutils.int32_t, DOUBLES)
    evens, odds = (places([*range(first, 2 * DOUBLES, 2)]) for first in (0, 1))
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [
            builder.fadd(*(builder.shuffle_vector(*pair, half) for half in (evens, odds))) for pair in pairs
        ]
    return parts[0]


def _emit_if_positive(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, test.type(None)), then, otherwise)


def _emit_power_of_two(builder: Any, exponent: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), DOUBLES)
    # Beside 2⁵², a whole number stands in the lowest bits of a double.
    biased = builder.fadd(exponent, exponent.type(2.0**_MANTISSA_BITS + _EXPONENT_BIAS))
    return builder.bitcast(builder.shl(builder.bitcast(biased, bits), bits(_MANTISSA_BITS)), exponent.type)


def _emit_binary_exponent(builder: Any, lanes: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), DOUBLES)
    biased = builder.lshr(builder.bitcast(lanes, bits), bits(_MANTISSA_BITS))
    return builder.fsub(builder.uitofp(biased, lanes.type), lanes.type(float(_EXPONENT_BIAS)))


_elementwise(2, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))(operator.add)
_elementwise(2, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))(operator.sub)
_elementwise(2, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))(operator.mul)
_elementwise(2, lambda builder, a, b: builder.fdiv(a, b))(operator.truediv)
# Where either operand is NaN, these two give the first.
_elementwise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))(np.minimum)
_elementwise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))(np.maximum)
_elementwise(1, lambda builder, a: builder.fneg(a))(operator.neg)
_elementwise(1, _intrinsic("sqrt"))(np.sqrt)
_elementwise(1, _intrinsic("floor"))(np.floor)


@_compiled(_vector_of, _emit_load, types.Array, types.Integer)
def load(array: Floats, at: int) -> Lanes:
    """From a contiguous row, which must have as many numbers left."""
    return array[at : at + BYTES // array.itemsize].copy()


@_compiled(
    lambda array, _, lanes: types.none if lanes == _vector_of(array) else None,
    _emit_store,
    types.Array,
    types.Integer,
    _Vector,
)
def store(array: Floats, at: int, lanes: Lanes) -> None:
    array[at : at + len(lanes)] = lanes


@_compiled(_Vector, _emit_full, types.Float)
def full(number: float) -> Lanes:
    return np.full(BYTES // np.asarray(number).itemsize, number)


@_compiled(lambda lanes: lanes.element, _emit_total, _Vector)
def total(lanes: Lanes) -> float:
    return float(lanes.sum())


@_compiled(
    lambda parts: parts.dtype if len(parts) == parts.dtype.count == DOUBLES else None,
    _emit_totals,
    types.UniTuple,
)
def totals(parts: tuple[Lanes, ...]) -> Lanes:
    """The `total` of each of as many sets of doubles as there are lanes."""
    return np.array([part.sum() for part in parts])


@_elementwise(3, _emit_if_positive)
def if_positive(test: Lanes, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return np.where(test > 0, then, otherwise)


@_elementwise(1, _emit_power_of_two)
def _power_of_two(whole: Lanes) -> Lanes:
    return np.exp2(whole)


@_elementwise(1, _emit_binary_exponent)
def _binary_exponent(positive: Lanes) -> Lanes:
    return np.floor(np.log2(positive))


@inline_kernel
def exp(x: Lanes) -> Lanes:
    """Of doubles, which are first held within ±708."""
    x = np.minimum(np.maximum(x, -_MAX_EXPONENT), _MAX_EXPONENT)
    doublings = np.floor(x * (1 / _LN2) + 0.5)
    return _polynomial(_EXP_SERIES, x - doublings * _LN2) * _power_of_two(doublings)


@inline_kernel
def log(x: Lanes) -> Lanes:
    """Of doubles between 1e-300 and 1e300."""
    doublings = _binary_exponent(x * _SQRT2)
    near_one = x * _power_of_two(-doublings)
    ratio = (near_one - 1) / (near_one + 1)
    return 2 * ratio * _polynomial(_ARTANH_SERIES, ratio * ratio) + doublings * _LN2


@inline_kernel
def _polynomial(highest_first: tuple[float, ...], x: Lanes) -> Lanes:
    value = full(highest_first[0])
    for coefficient in highest_first[1:]:
        value = value * x + coefficient
    return value


@inline_kernel
def padded(size: int) -> int:
    """The least number of doubles that fills whole lanes and is at least `size`."""
    return (size + DOUBLES - 1) // DOUBLES * DOUBLES
