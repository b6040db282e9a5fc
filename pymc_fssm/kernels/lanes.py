"""Numbers that hold one value for each of several chains, in the lanes of a vector register.

A sweep is a long chain of dependent operations on tiny blocks, which no compiler can vectorise.
But chains do the same operations on other numbers. So a routine that is written for floats also
compiles for `Lanes`, and then does every chain's work at once. LLVM fits the vectors to the
processor, and splits them where its registers are narrower.

Such a routine may not branch on a lane's value: it uses `where` and `anywhere`. A running total
that is to be compared must have lanes from its start, as ``0.0 * x`` has. One chain's number is a
plain float, so Python can run the routines too.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from pymc_fssm.arrays import Array
from pymc_fssm.kernels.jit import Size, routine


class Lanes(types.Type):
    """numba's type for `width` floats. A plain number converts to it, by repetition."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")

    def unify(self, context: Any, other: Any) -> "Lanes | None":
        return self if isinstance(other, types.Number) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


class Mask(types.Type):
    """numba's type for the comparison of two `Lanes`."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Mask({width})")


@register_model(Lanes)
@register_model(Mask)
class _Vector(models.PrimitiveModel):
    """In an array it is wrapped in a packed struct, since numba aligns arrays to 32 bytes only."""

    def __init__(self, manager: Any, kind: Lanes | Mask) -> None:
        element = ir.DoubleType() if isinstance(kind, Lanes) else ir.IntType(1)
        super().__init__(manager, kind, ir.VectorType(element, kind.width))

    def get_data_type(self) -> Any:
        return ir.LiteralStructType([self.get_value_type()], packed=True)

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.insert_value(self.get_data_type()(ir.Undefined), value, 0)

    def from_data(self, builder: Any, value: Any) -> Any:
        return builder.extract_value(value, 0)


def _packed(builder: Any, values: list) -> Any:
    vector = ir.VectorType(ir.DoubleType(), len(values))(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@lower_cast(types.Number, Lanes)
def _repeat(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    return _packed(builder, [context.cast(builder, value, source, types.float64)] * target.width)


def _converted(context: Any, builder: Any, values: Any, kinds: Any, target: Any) -> list:
    pairs = zip(values, kinds, strict=True)
    return [context.cast(builder, value, kind, target) for value, kind in pairs]


def _binary(operation: Callable, emit: Callable, compares: bool = False) -> None:
    """Define an operator on two `Lanes`, or on one and a number; `emit` writes its instruction."""

    def typer(left: Any, right: Any) -> Any:
        for lanes, other in ((left, right), (right, left)):
            if isinstance(lanes, Lanes) and (other == lanes or isinstance(other, types.Number)):
                return Mask(lanes.width) if compares else lanes
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = Lanes(signature.return_type.width)
        return emit(builder, *_converted(context, builder, values, signature.args, lanes))

    type_callable(operation)(lambda context: typer)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(operation, *kinds)(lower)


def _arithmetic(name: str, instruction: str) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=["contract"])

    for operation in (getattr(operator, name), getattr(operator, f"i{name}")):
        _binary(operation, emit)


def _unary(operation: Callable, emit: Callable) -> None:
    type_callable(operation)(lambda context: lambda x: x if isinstance(x, Lanes) else None)
    lower_builtin(operation, Lanes)(lambda context, builder, _, values: emit(builder, *values))


def _function(operation: Callable, name: str) -> None:
    """Define a function of `Lanes` as LLVM's intrinsic of this `name`."""

    def emit(builder: Any, vector: Any) -> Any:
        full_name = f"llvm.{name}.v{vector.type.count}f64"
        function = builder.module.globals.get(full_name)
        if function is None:
            signature = ir.FunctionType(vector.type, [vector.type])
            function = ir.Function(builder.module, signature, full_name)
        return builder.call(function, [vector])

    _unary(operation, emit)


_arithmetic("add", "fadd")
_arithmetic("sub", "fsub")
_arithmetic("mul", "fmul")
_arithmetic("truediv", "fdiv")
_binary(operator.lt, lambda builder, *pair: builder.fcmp_ordered("<", *pair), compares=True)
_binary(operator.gt, lambda builder, *pair: builder.fcmp_ordered(">", *pair), compares=True)
_unary(operator.neg, lambda builder, x: builder.fneg(x))
_function(abs, "fabs")
_function(math.sqrt, "sqrt")
_function(math.log, "log")
_function(math.exp, "exp")
_function(math.cos, "cos")
_function(math.sin, "sin")


def where(mask: bool, yes: float, no: float) -> float:
    """Choose between two numbers, lane by lane."""
    return yes if mask else no


@type_callable(where)
def _type_where(context: Any) -> Any:
    return lambda mask, yes, no: Lanes(mask.width) if isinstance(mask, Mask) else types.float64


@lower_builtin(where, types.Any, types.Any, types.Any)
def _lower_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    choices = _converted(context, builder, values[1:], signature.args[1:], signature.return_type)
    return builder.select(values[0], *choices)


def anywhere(mask: bool) -> bool:
    """Say whether a comparison holds in any lane."""
    return mask


@type_callable(anywhere)
def _type_anywhere(context: Any) -> Any:
    return lambda mask: types.boolean


@lower_builtin(anywhere, types.Any)
def _lower_anywhere(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits = ir.IntType(getattr(signature.args[0], "width", 1))
    return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))


def _number(width: Any) -> Any:
    return Lanes(len(width)) if len(width) > 1 else types.float64


@intrinsic
def number_type(typing: Any, width: Any) -> Any:
    """Return the dtype for so many chains, given as a `Size`."""
    return types.DType(_number(width))(width), lambda context, *_: context.get_dummy_value()


@intrinsic
def _zero(typing: Any, width: Any) -> Any:
    number = _number(width)
    return number(width), lambda context, *_: context.get_value_type(number)(None)


@intrinsic
def _lane(typing: Any, number: Any, lane: Any) -> Any:
    """Return one lane of a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values) if isinstance(number, Lanes) else values[0]

    return types.float64(number, types.intp), emit


@intrinsic
def _with_lane(typing: Any, number: Any, value: Any, lane: Any) -> Any:
    """Return a number with one lane replaced."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(*values) if isinstance(number, Lanes) else values[1]

    return number(number, types.float64, types.intp), emit


@routine
def gather(column: Array, width: Size) -> float:
    """Read the chains' values (W,) as one number. If there are fewer, the last is repeated."""
    number = _zero(width)
    for lane in range(len(width)):
        number = _with_lane(number, column[min(lane, column.size - 1)], lane)
    return number


@routine
def scatter(number: float, column: Array, width: Size) -> None:
    """Write a number's lanes into `column` (W,), as far as it goes."""
    for lane in range(len(width)):
        if lane < column.size:
            column[lane] = _lane(number, lane)


# These four loop over `flat`, since a short inner loop of unknown length is slow.


@routine
def to_lanes(by_chain: Array, target: Array, width: Size) -> None:
    """Turn the chains' arrays (W, ...) into one array of lanes, `target`."""
    for n in range(target.size):
        number = _zero(width)
        for lane in range(len(width)):
            number = _with_lane(number, by_chain.flat[lane * target.size + n], lane)
        target.flat[n] = number


@routine
def from_lanes(source: Array, by_chain: Array, width: Size) -> None:
    """Undo `to_lanes`."""
    for n in range(source.size):
        for lane in range(len(width)):
            by_chain.flat[lane * source.size + n] = _lane(source.flat[n], lane)


@routine
def copy(source: Array, target: Array) -> None:
    """Copy one array into another of its shape."""
    for n in range(source.size):
        target.flat[n] = source.flat[n]


@routine
def copy_where(mask: bool, source: Array, target: Array) -> None:
    """Copy the lanes of `source` that the `mask` selects."""
    for n in range(source.size):
        target.flat[n] = where(mask, source.flat[n], target.flat[n])
