"""Fixed-width vectors for Numba.

These emit LLVM's generic vector types, so one source runs as AVX-512, AVX2 or NEON. Arithmetic,
bitwise and comparison operators work lane by lane, and a scalar operand is broadcast. Integer
lanes are unsigned and wrap. Float32 arithmetic may fuse where the processor can, and so must only
steer work; float64 never does, and gives the same bits everywhere.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class Vector(types.Type):
    """Numba's type for ``lanes`` values of ``dtype`` in registers."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        items = vector.lanes * vector.dtype.bitwidth // array_type.dtype.bitwidth
        for edge in (index, builder.add(index, index.type(items - 1))):
            cgutils.do_boundscheck(context, builder, edge, array.nitems)
    pointer = builder.gep(array.data, [index])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _broadcast(context: Any, builder: Any, value: Any, given: Any, vector: Any) -> Any:
    if isinstance(given, Vector):
        return value
    if not isinstance(vector, Vector):
        return context.cast(builder, value, given, vector)
    value = context.cast(builder, value, given, vector.dtype)
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)
    return builder.shuffle_vector(first, blank, zeros)


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    function = f"llvm.{name}.v{value.type.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, function), [value])


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """``lanes`` elements of a contiguous array, from flat position ``index``."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, vector), align=1)

    return vector(array, index, lanes), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector's bytes into a contiguous array, from flat position ``index``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=1)

    return types.void(array, index, vector), emit


@intrinsic
def recast(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type. A mask becomes one bit for each lane."""
    lane = dtype.instance_type
    width = 1 if vector.dtype == types.boolean else vector.dtype.bitwidth
    result = Vector(lane, vector.lanes * width // lane.bitwidth)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(vector, dtype), emit


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """Each lane's value as another type. Integers to or from floats must have their top bit clear."""
    source, target = vector.dtype, dtype.instance_type
    result = Vector(target, vector.lanes)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if isinstance(source, types.Float):
            cast = builder.fptosi
        elif isinstance(target, types.Float):
            cast = builder.sitofp
        else:
            cast = builder.zext if target.bitwidth > source.bitwidth else builder.trunc
        return cast(args[0], context.get_value_type(result))

    return result(vector, dtype), emit


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A comparison's result as an integer, with lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """``yes`` where ``mask`` holds and ``no`` elsewhere. ``no`` may be a scalar, or all three may."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(args[0], args[1], _broadcast(context, builder, args[2], no, yes))

    return yes(mask, yes, no), emit


@intrinsic
def permute(_: Any, vector: Any, places: Any) -> Any:
    """``vector[places]``. LLVM recognises the pattern as one shuffle."""

    def emit(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = args[0]
        for lane in map(ir.IntType(32), range(vector.lanes)):
            value = builder.extract_element(args[0], builder.extract_element(args[1], lane))
            result = builder.insert_element(result, value, lane)
        return result

    return vector(vector, places), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector of floats, by halves."""

    def emit(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        value, index = args[0], ir.IntType(32)
        while (half := value.type.count // 2) > 0:
            places = (ir.Constant(ir.VectorType(index, half), list(range(first, first + half))) for first in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, one) for one in places))
        return builder.extract_element(value, index(0))

    return vector.dtype(vector), emit


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """The square root of each float32 lane."""
    return vector(vector), lambda _context, builder, _sig, args: _call(builder, "sqrt", args[0])


@intrinsic
def fabs(_: Any, vector: Any) -> Any:
    """The absolute value of each float32 lane."""
    return vector(vector), lambda _context, builder, _sig, args: _call(builder, "fabs", args[0])


def _define(function: Callable[..., Any], on_integers: str, on_floats: str = "") -> None:
    """Give vectors a binary operator, from the names of its LLVM instructions or its predicate."""
    compares = on_integers in ("<", ">", ">=", "!=")

    @type_callable(function)
    def _(_context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            vectors = [kind for kind in (left, right) if isinstance(kind, Vector)]
            if not vectors or vectors[0] != vectors[-1]:
                return None
            return Vector(types.boolean, vectors[0].lanes) if compares else vectors[0]

        return result

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, Vector))
        floats = isinstance(vector.dtype, types.Float)
        a, b = (_broadcast(context, builder, args[i], signature.args[i], vector) for i in (0, 1))
        if compares:
            return (builder.fcmp_ordered if floats else builder.icmp_unsigned)(on_integers, a, b)
        if floats:
            return getattr(builder, on_floats)(a, b, flags=("contract",) if vector.dtype.bitwidth == 32 else ())
        return getattr(builder, on_integers)(a, b)

    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *operands)(emit)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, "udiv", "fdiv")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.rshift, "lshr")
_define(operator.lshift, "shl")
_define(operator.lt, "<")
_define(operator.gt, ">")
_define(operator.ge, ">=")
_define(operator.ne, "!=")
