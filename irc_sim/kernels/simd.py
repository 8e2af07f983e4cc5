"""Fixed-width vectors for Numba.

These emit LLVM's generic vector types, so one source runs as AVX-512, AVX2 or NEON. A few name an
x86 instruction where there is one, since LLVM does not find it, and give the same bits without. Arithmetic,
bitwise and comparison operators work lane by lane, and a scalar operand is broadcast. Integer
lanes are unsigned and wrap. Float32 arithmetic may fuse where the processor can, and so must only
steer work; float64 never does, and gives the same bits everywhere.
"""

import operator
import platform
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
"""Those of the processor that Numba compiles for."""
_AVX512 = "+avx512bw" in FEATURES and "+avx512vl" in FEATURES
_X86_BITS = 512 if _AVX512 else 256 if "+avx2" in FEATURES else 128 * (platform.machine() in ("x86_64", "AMD64"))
PACKED = 16 if _AVX512 else 8
"""The lanes that `compress` takes."""
COUNTING = np.arange(16, dtype=np.uint32)
_SET_BITS = [([lane for lane in range(8) if byte >> lane & 1] + [0] * 8)[:8] for byte in range(256)]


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


def _named(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def _call(builder: Any, name: str, *values: Any) -> Any:
    return _named(builder, f"{name}.v{values[0].type.count}{values[0].type.element.intrinsic_name}", *values)


def _lanes(builder: Any, left: Any, right: Any, lanes: Sequence[int]) -> Any:
    """Some lanes of two vectors laid end to end."""
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes)))


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """``lanes`` elements of a contiguous array, from flat position ``index``."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, vector), align=1)

    return vector(array, index, lanes), emit


def _gather(context: Any, builder: Any, array_type: Any, array: Any, places: Any, result: Vector) -> Any:
    data, lanes = context.make_array(array_type)(context, builder, array).data, result.lanes
    for lane in range(lanes if context.enable_boundscheck else 0):
        place = builder.zext(builder.extract_element(places, ir.IntType(32)(lane)), ir.IntType(64))
        _address(context, builder, types.void(array_type, types.intp), (array, place), Vector(result.dtype, 1))
    kind, every = context.get_value_type(result), ir.Constant(ir.VectorType(ir.IntType(1), lanes), [1] * lanes)
    pointers = builder.gep(data, [ir.IntType(32)(0)])  # llvmlite's builder refuses a vector of indices
    pointers.indices, pointers.type = [places], ir.VectorType(data.type, lanes)
    pointers = builder.bitcast(pointers, ir.VectorType(kind.element.as_pointer(), lanes))
    operands = [pointers, ir.IntType(32)(1), every, ir.Constant(kind, None)]
    function = ir.FunctionType(kind, [one.type for one in operands])
    name = f"llvm.masked.gather.v{lanes}{kind.element.intrinsic_name}.v{lanes}p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), operands)


@intrinsic
def gather(_: Any, array: Any, places: Any, dtype: Any) -> Any:
    """What lies at each flat position of a contiguous array, read as ``dtype``, which may be wider than its own."""
    result = Vector(dtype.instance_type, places.lanes)
    return result(array, places, dtype), lambda context, builder, _, args: _gather(
        context, builder, array, args[0], args[1], result
    )


def _pick_by_gather(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """`pick` or `pick_wide`, on a processor that cannot permute so many entries."""
    array, first, places = signature.args
    shifted = builder.add(_broadcast(context, builder, args[1], first, places), args[2])
    return _gather(context, builder, array, args[0], shifted, signature.return_type)


@intrinsic
def pick(_: Any, array: Any, first: Any, places: Any) -> Any:
    """``array[first + places]``, for 16 places under 32 in a contiguous float32 array that has all 32."""
    result = Vector(types.float32, 16)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _AVX512:
            return _pick_by_gather(context, builder, signature, args)
        both = builder.load(_address(context, builder, signature, args, Vector(types.float32, 32)), align=1)
        low, high = (_lanes(builder, both, both, range(start, start + 16)) for start in (0, 16))
        return _named(builder, "x86.avx512.vpermi2var.ps.512", low, args[2], high)

    return result(array, first, places), emit


@intrinsic
def pick_wide(_: Any, array: Any, first: Any, places: Any) -> Any:
    """``array[first + places]``, for 16 places under 64 in a contiguous int64 array that has all 64."""
    result = Vector(types.int64, 16)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _AVX512:
            return _pick_by_gather(context, builder, signature, args)
        table = builder.load(_address(context, builder, signature, args, Vector(types.int64, 64)), align=1)
        eights = [_lanes(builder, table, table, range(start, start + 8)) for start in range(0, 64, 8)]
        halves = []
        for start in (0, 8):
            place = builder.zext(_lanes(builder, args[2], args[2], range(start, start + 8)), eights[0].type)
            pairs = zip(eights[::2], eights[1::2], strict=True)
            found = [_named(builder, "x86.avx512.vpermi2var.q.512", low, place, high) for low, high in pairs]
            for bit in (16, 32):
                is_set = builder.icmp_unsigned("!=", builder.and_(place, place.type([bit] * 8)), place.type(None))
                found = [builder.select(is_set, high, low) for low, high in zip(found[::2], found[1::2], strict=True)]
            halves += found
        return _lanes(builder, halves[0], halves[1], range(16))

    return result(array, first, places), emit


@intrinsic
def word(_: Any, array: Any, index: Any) -> Any:
    """The 64 bits at a flat position of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loaded = builder.load(_address(context, builder, signature, args, Vector(types.int64, 1)), align=1)
        return builder.bitcast(loaded, ir.IntType(64))

    return types.int64(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the bytes of a vector or a number into a contiguous array, from flat position ``index``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(
            context, builder, signature, args, vector if isinstance(vector, Vector) else Vector(vector, 1)
        )
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=1)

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
def compress(_: Any, vector: Any, chosen: Any) -> Any:
    """Of `PACKED` 32-bit lanes, those whose bits are set, moved to the front. The rest may hold anything."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if _AVX512:
            mask = builder.bitcast(builder.trunc(args[1], ir.IntType(16)), ir.VectorType(ir.IntType(1), 16))
            return _call(builder, "x86.avx512.mask.compress", args[0], args[0], mask)
        table = ir.Constant(ir.ArrayType(args[0].type, 256), [ir.Constant(args[0].type, row) for row in _SET_BITS])
        table = context.insert_unique_const(builder.module, "irc_sim.set_bits", table)
        places, result = builder.load(builder.gep(table, [ir.IntType(32)(0), args[1]])), args[0]
        for lane in map(ir.IntType(32), range(8)):  # LLVM recognises this as one shuffle
            value = builder.extract_element(args[0], builder.extract_element(places, lane))
            result = builder.insert_element(result, value, lane)
        return result

    return vector(vector, chosen), emit


def shuffler(lanes: Sequence[int]) -> Any:
    """A function that takes these lanes of two vectors laid end to end."""

    def shuffle(_: Any, left: Any, right: Any) -> Any:
        result = Vector(left.dtype, len(lanes))
        return result(left, right), lambda _context, builder, _sig, args: _lanes(builder, args[0], args[1], lanes)

    return intrinsic(shuffle)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector of floats, by halves."""

    def emit(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = args[0]
        while (half := value.type.count // 2) > 0:
            value = builder.fadd(*(_lanes(builder, value, value, range(first, first + half)) for first in (0, half)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), emit


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """The square root of each float lane."""
    return vector(vector), lambda _context, builder, _sig, args: _call(builder, "sqrt", args[0])


@intrinsic
def fabs(_: Any, vector: Any) -> Any:
    """The absolute value of each float lane."""
    return vector(vector), lambda _context, builder, _sig, args: _call(builder, "fabs", args[0])


@intrinsic
def count(_: Any, bits: Any) -> Any:
    """How many bits of an integer are set."""
    return bits(bits), lambda _context, builder, _sig, args: builder.ctpop(args[0])


def _pairwise(operation: Callable[[Any, Any, Any, Any], Any]) -> Any:
    """A function of two vectors or scalars, from ``operation(builder, dtype, left, right)``."""

    def typer(_: Any, left: Any, right: Any) -> Any:
        vector = right if isinstance(right, Vector) else left

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = (_broadcast(context, builder, args[i], signature.args[i], vector) for i in (0, 1))
            return operation(builder, getattr(vector, "dtype", vector), *operands)

        return vector(left, right), emit

    typer.__name__, typer.__doc__ = operation.__name__, operation.__doc__
    return intrinsic(typer)


def _less(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
    return (builder.fcmp_ordered if isinstance(dtype, types.Float) else builder.icmp_unsigned)("<", left, right)


@_pairwise
def smaller(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
    """The smaller in each lane; the right one beside a NaN."""
    return builder.select(_less(builder, dtype, left, right), left, right)


@_pairwise
def larger(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
    """The larger in each lane; the right one beside a NaN."""
    return builder.select(_less(builder, dtype, right, left), left, right)


@_pairwise
def floored_difference(builder: Any, _: Any, left: Any, right: Any) -> Any:
    """The difference of integers, or zero where it would be negative."""
    return _call(builder, "usub.sat", left, right)


@_pairwise
def capped_sum(builder: Any, _: Any, left: Any, right: Any) -> Any:
    """The sum of integers, or the largest one where it would overflow."""
    return _call(builder, "uadd.sat", left, right)


@_pairwise
def high_product(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
    """The upper half of the product of 16-bit integers. This one respects a signed type."""
    if _X86_BITS:
        lanes, name = min(left.type.count, _X86_BITS // 16), "pmulh.w" if dtype.signed else "pmulhu.w"
        name = {32: f"x86.avx512.{name}.512", 16: f"x86.avx2.{name}", 8: f"x86.sse2.{name}"}[lanes]
        parts = [
            _named(builder, name, *(_lanes(builder, one, one, range(first, first + lanes)) for one in (left, right)))
            for first in range(0, left.type.count, lanes)
        ]
        while len(parts) > 1:
            parts = [
                _lanes(builder, *pair, range(2 * pair[0].type.count))
                for pair in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]
    wide, widen = ir.VectorType(ir.IntType(32), left.type.count), builder.sext if dtype.signed else builder.zext
    product = builder.mul(widen(left, wide), widen(right, wide))
    return builder.trunc(builder.lshr(product, ir.Constant(wide, [16] * wide.count)), left.type)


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
