"""Vectors of eight 64-bit words, as sets of 512 bits, and raw pointers to load them from.

They are `lanes` of uint64, which LLVM lowers to one AVX-512 register, two AVX2 registers or four
NEON registers. Their operators are those of a single word, so one function can serve both.
"""

import ctypes
import mmap
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from gpusw._support.jit import inline
from gpusw.engines.cpu.shared.lanes import LanesType, address_of, broadcast, convert, read

WORDS = 8
LANES = 64 * WORDS

# Names for annotations: these types exist only inside compiled code.
Vector = Any
Bits = Any  # A vector, or a single uint64.
Pointer = Any

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_I64, WORDS)
_ZERO = ir.Constant(_VECTOR, None)


_vector = LanesType(types.uint64, WORDS)


def aligned_words(count: int) -> NDArray[np.uint64]:
    """Zeros on a cache-line boundary. The system backs only the pages that get touched."""
    raw = np.zeros(count + WORDS, np.uint64)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 // 8
    return raw[skip : skip + count]


def lazy_zeros(count: int, dtype: Any) -> NDArray[Any]:
    """For a list with room for the worst case. NumPy might take the time to clear all of it."""
    pages = mmap.mmap(-1, (count + 1) * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype, count)


def _nonzero_words(builder: Any, value: Any) -> Any:
    return builder.bitcast(builder.icmp_unsigned("!=", value, _ZERO), ir.IntType(WORDS))


def _with_pointers(kind: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types(list(map(_with_pointers, kind)), kind.instance_class)
    return types.CPointer(kind.dtype) if isinstance(kind, types.Array) else kind


def _take_pointers(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        fields = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        taken = [_take_pointers(context, builder, *field) for field in fields]
        return context.make_tuple(builder, _with_pointers(kind), taken)
    is_array = isinstance(kind, types.Array)
    return context.make_array(kind)(context, builder, value).data if is_array else value


@intrinsic
def pointers(typing: Any, group: Any) -> Any:
    """The same named tuple with each array, at any depth, replaced by a pointer to its data.

    A pointer is one register where an array is seven, and takes no negative indices to check for.
    """
    return _with_pointers(group)(group), lambda context, builder, _, args: _take_pointers(
        context, builder, group, args[0]
    )


@intrinsic
def after(typing: Any, pointer: Any, count: Any) -> Any:
    """A pointer, moved on by `count` elements."""
    return pointer(pointer, types.int64), lambda _, builder, __, args: builder.gep(
        args[0], args[1:]
    )


@intrinsic
def shifted(typing: Any, group: Any, count: Any) -> Any:
    """A named tuple of pointers, each moved on by `count` elements."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        fields = [builder.gep(each, [args[1]]) for each in cgutils.unpack_tuple(builder, args[0])]
        return context.make_tuple(builder, group, fields)

    return group(group, types.int64), build


@intrinsic
def splat(typing: Any, word: Any) -> Any:
    return _vector(word), lambda context, builder, _, args: broadcast(
        context, builder, args[0], word, _vector
    )


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    """The eight words that start at ``pointer[index]``."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.load(address_of(context, builder, call, args, _VECTOR), align=8)

    return _vector(pointer, index), build


@intrinsic
def load_like(typing: Any, pointer: Any, index: Any, like: Any) -> Any:
    """A vector if `like` is one, and a single word otherwise."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.load(address_of(context, builder, call, args, args[2].type), align=8)

    return like(pointer, index, like), build


@inline
def widen(pointer: Pointer, index: int) -> Vector:
    """Eight narrower numbers from ``pointer[index]`` on, as words."""
    return convert(read(pointer, index, 8), np.uint64)


@intrinsic
def pointer_to(typing: Any, pointer: Any, to: Any) -> Any:
    """The same memory, as numbers of a type such as np.uint8."""
    result = types.CPointer(to.dtype)
    return result(pointer, to), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(result)
    )


@intrinsic
def bits_as_bytes(typing: Any, word: Any) -> Any:
    """Byte i of the vector is bit i of the word."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), 64))
        return builder.bitcast(builder.zext(bits, ir.VectorType(ir.IntType(8), 64)), _VECTOR)

    return _vector(types.uint64), build


@intrinsic
def store(typing: Any, pointer: Any, index: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, args: Any) -> None:
        builder.store(args[2], address_of(context, builder, call, args, args[2].type), align=8)

    return types.void(pointer, index, bits), build


@intrinsic
def any_set(typing: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        value = _nonzero_words(builder, args[0]) if bits == _vector else args[0]
        return builder.icmp_unsigned("!=", value, value.type(0))

    return types.boolean(bits), build


@intrinsic
def words_set(typing: Any, bits: Any) -> Any:
    """Bit i says whether word i of the vector is not zero."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.zext(_nonzero_words(builder, args[0]), _I64)

    return types.int64(bits), build


@intrinsic
def count_words(typing: Any, bits: Any) -> Any:
    """How many of the vector's words are not zero."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.ctpop(builder.zext(_nonzero_words(builder, args[0]), _I64))

    return types.int64(bits), build


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(word), build


@intrinsic
def highest_bit(typing: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.sub(_I64(63), builder.ctlz(args[0], cgutils.true_bit))

    return types.int64(types.int64), build


@intrinsic
def where_bits(typing: Any, pointer: Any, byte: Any, value: Any) -> Any:
    """Word i is that of `value` if bit i of the given byte of memory is set, and zero otherwise."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        start = builder.bitcast(args[0], ir.IntType(8).as_pointer())
        bits = builder.load(builder.gep(start, [args[1]]))
        mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), WORDS))
        return builder.select(mask, args[2], _ZERO)

    return _vector(pointer, types.int64, value), build


@intrinsic
def prefetch(typing: Any, pointer: Any, index: Any) -> Any:
    """Start loading a cache line. The index may be out of bounds."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> None:
        address = address_of(context, builder, call, args, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])

    return types.void(pointer, index), build


@intrinsic
def is_raised(typing: Any, flag: Any) -> Any:
    """Read a flag that another thread sets, in a way that the optimiser cannot hoist."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.load_atomic(args[0], "monotonic", 8), _I64(0))

    return types.boolean(flag), build


@intrinsic
def no_unroll(typing: Any) -> Any:
    """Keep the enclosing loop as written: for a handful of edges, unrolling is a loss.

    It emits no instruction: LLVM merely may not split a loop that holds a convergent call.
    """

    def build(context: Any, builder: Any, call: Any, args: Any) -> None:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))

    return types.void(), build
