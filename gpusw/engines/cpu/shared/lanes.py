"""Vectors of any number type and length for Numba, which LLVM splits to fit the processor.

Operators work lane by lane, and turn a scalar on either side into the lanes' type. Nothing is
promoted, fused or reordered, so each lane gets exactly what plain arithmetic in that type gives.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

Lanes = Any  # A name for annotations: the type exists only inside compiled code.

_I32 = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = types.unliteral(dtype)
        self.count = count
        super().__init__(name=f"gpusw.lanes[{count} x {self.dtype}]")


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _is_float(kind: Any) -> bool:
    return isinstance(kind.dtype, types.Float)


def broadcast(context: Any, builder: Any, value: Any, given: Any, kind: LanesType) -> Any:
    if given == kind:
        return value
    empty = context.get_value_type(kind)(None)
    single = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), _I32(0))
    return builder.shuffle_vector(single, empty, ir.VectorType(_I32, kind.count)(None))


def _common(args: Any) -> LanesType | None:
    """The one type of lanes among these, if the rest are scalars."""
    kinds = {kind for kind in args if not isinstance(kind, types.Number)}
    kind = kinds.pop() if len(kinds) == 1 else None
    return kind if isinstance(kind, LanesType) else None


def _define(python_operator: Any, build: Callable[..., Any], compares: bool = False) -> None:
    @infer_global(python_operator)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            kind = _common(args)
            return kind and signature(
                LanesType(types.boolean, kind.count) if compares else kind, *args
            )

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        kind = _common(call.args)
        assert kind is not None
        left = broadcast(context, builder, args[0], call.args[0], kind)
        right = broadcast(context, builder, args[1], call.args[1], kind)
        return build(builder, kind, left, right)

    for left, right in (
        (LanesType, LanesType),
        (LanesType, types.Number),
        (types.Number, LanesType),
    ):
        lower_builtin(python_operator, left, right)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, kind, a, b: getattr(builder, "f" * _is_float(kind) + instruction)(a, b)


def _comparison(sign: str) -> Callable[..., Any]:
    def build(builder: Any, kind: Any, a: Any, b: Any) -> Any:
        if _is_float(kind):
            return builder.fcmp_ordered(sign, a, b)
        return (builder.icmp_signed if kind.dtype.signed else builder.icmp_unsigned)(sign, a, b)

    return build


for _operator, _instruction in {
    operator.add: "add",
    operator.sub: "sub",
    operator.mul: "mul",
    operator.truediv: "div",
    operator.and_: "and_",
    operator.or_: "or_",
    operator.xor: "xor",
    operator.lshift: "shl",
    operator.rshift: "lshr",
}.items():
    _define(_operator, _arithmetic(_instruction))
    _define(getattr(operator, f"i{_operator.__name__.rstrip('_')}"), _arithmetic(_instruction))
for _operator, _sign in {
    operator.lt: "<",
    operator.gt: ">",
    operator.le: "<=",
    operator.ge: ">=",
    operator.eq: "==",
    operator.ne: "!=",
}.items():
    _define(_operator, _comparison(_sign), compares=True)


@lower_builtin(operator.invert, LanesType)
def _invert(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return builder.not_(args[0])


@infer_global(operator.invert)
class _InvertTyping(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return signature(args[0], *args) if isinstance(args[0], LanesType) else None


def address_of(context: Any, builder: Any, call: Any, args: Any, kind: Any) -> Any:
    """Of ``args[0][args[1]]``, as a pointer to this type of Numba's or of LLVM's."""
    kind = kind if isinstance(kind, ir.Type) else context.get_value_type(kind)
    index = context.cast(builder, args[1], call.args[1], types.intp)
    return builder.bitcast(builder.gep(args[0], [index]), kind.as_pointer())


def _call_named(builder: Any, name: str, *args: Any) -> Any:
    """One of LLVM's own functions, whose result has the type of its first argument."""
    form = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, form, name), args)


def _call(builder: Any, name: str, kind: LanesType, args: Any) -> Any:
    """The same, in its version for these lanes."""
    name = f"llvm.{name}.v{kind.count}{'f' if _is_float(kind) else 'i'}{kind.dtype.bitwidth}"
    return _call_named(builder, name, *args)


@intrinsic(prefer_literal=True)
def read(typing: Any, pointer: Any, index: Any, count: Any) -> Any:
    """So many numbers from ``pointer[index]`` on. The count is a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = LanesType(pointer.dtype, count.literal_value)

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.load(address_of(context, builder, call, args, kind), align=1)

    return kind(pointer, index, count), build


@intrinsic
def read_where(typing: Any, pointer: Any, index: Any, mask: Any) -> Any:
    """The other lanes are 0, and their memory is not touched. For integers."""
    kind = LanesType(pointer.dtype, mask.count)

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        zeros = context.get_value_type(kind)(None)
        given = [address_of(context, builder, call, args, kind), _I32(1), args[2], zeros]
        form = ir.FunctionType(zeros.type, [each.type for each in given])
        name = f"llvm.masked.load.v{kind.count}i{kind.dtype.bitwidth}.p0"
        return builder.call(cgutils.get_or_insert_function(builder.module, form, name), given)

    return kind(pointer, index, mask), build


@intrinsic
def numbered(typing: Any, like: Any) -> Any:
    """Lanes of the same integer type, which hold 0, 1, 2 and so on."""
    return like(like), lambda context, *_: context.get_value_type(like)(list(range(like.count)))


@intrinsic
def write(typing: Any, pointer: Any, index: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, args: Any) -> None:
        builder.store(args[2], address_of(context, builder, call, args, lanes), align=1)

    return (types.void(pointer, index, lanes), build) if pointer.dtype == lanes.dtype else None


def _features(context: Any) -> list[str]:
    return context.codegen().magic_tuple()[2].split(",")


def _part(builder: Any, vector: Any, first: int, count: int) -> Any:
    places = ir.VectorType(_I32, count)(list(range(first, first + count)))
    return builder.shuffle_vector(vector, vector, places)


def _to_front_by_table(context: Any, builder: Any, words: Any, chosen: Any) -> Any:
    """AVX2 has no compress, but it can permute eight words by a row of a table."""
    count = chosen.type.count
    is_left_out = ~np.arange(1 << count)[:, None] >> np.arange(8) * count // 8 & 1
    orders = np.argsort(is_left_out, kind="stable").astype(np.int32)
    name = f"gpusw_orders_{count}"
    table = builder.module.globals.get(name) or cgutils.global_constant(
        builder.module, name, cgutils.make_bytearray(orders.tobytes())
    )
    row = builder.zext(builder.bitcast(chosen, ir.IntType(count)), _I32)
    order = builder.gep(builder.bitcast(table, words.type.as_pointer()), [row])
    return _call_named(builder, "llvm.x86.avx2.permd", words, builder.load(order, align=1))


@intrinsic
def compress(typing: Any, pointer: Any, index: Any, lanes: Any, mask: Any) -> Any:
    """Write the chosen lanes one after another. It may write as many numbers as there are lanes.

    For 16 lanes of 32 or 64 bits.
    """
    width = lanes.dtype.bitwidth

    def build(context: Any, builder: Any, call: Any, args: Any) -> None:
        features = _features(context)
        count = (
            512 // width if "+avx512f" in features else 256 // width if "+avx2" in features else 1
        )
        at = address_of(context, builder, call, args, ir.IntType(width))
        numbers = builder.bitcast(args[2], ir.VectorType(ir.IntType(width), lanes.count))
        for first in range(0, lanes.count, count):
            part, chosen = (_part(builder, each, first, count) for each in (numbers, args[3]))
            if count * width == 512:
                name = f"llvm.x86.avx512.mask.compress.v{count}i{width}"
                part = _call_named(builder, name, part, part, chosen)
            elif count > 1:
                words = builder.bitcast(part, ir.VectorType(_I32, 8))
                part = _to_front_by_table(context, builder, words, chosen)
            builder.store(part, builder.bitcast(at, part.type.as_pointer()), align=1)
            taken = builder.zext(builder.bitcast(chosen, ir.IntType(count)), ir.IntType(64))
            at = builder.gep(at, [builder.ctpop(taken)])

    is_fit = pointer.dtype.bitwidth == width
    return (types.void(pointer, index, lanes, mask), build) if is_fit else None


@intrinsic
def gather(typing: Any, pointer: Any, indices: Any) -> Any:
    """By plain loads, as many processors' own gathers are slower."""
    kind = LanesType(pointer.dtype, indices.count)

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        lanes = context.get_value_type(kind)(None)
        for lane in map(_I32, range(kind.count)):
            index = builder.extract_element(args[1], lane)
            index = context.cast(builder, index, indices.dtype, types.intp)
            lanes = builder.insert_element(lanes, builder.load(builder.gep(args[0], [index])), lane)
        return lanes

    return kind(pointer, indices), build


@intrinsic
def filled(typing: Any, like: Any, value: Any) -> Any:
    """Lanes of the same type, all with this value."""
    return like(like, value), lambda context, builder, _, args: broadcast(
        context, builder, args[1], value, like
    )


@intrinsic
def convert(typing: Any, lanes: Any, to: Any) -> Any:
    """To a type such as np.float32, or to that of a pointer. Floats must fit the integer type."""
    kind = LanesType(to.dtype, lanes.count)
    grows = kind.dtype.bitwidth > lanes.dtype.bitwidth
    if _is_float(lanes) and _is_float(kind):
        instruction = "fpext" if grows else "fptrunc"
    elif _is_float(lanes):
        instruction = "fptosi" if kind.dtype.signed else "fptoui"
    elif _is_float(kind):
        instruction = "sitofp" if lanes.dtype.signed else "uitofp"
    else:
        instruction = ("sext" if lanes.dtype.signed else "zext") if grows else "trunc"

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        target = context.get_value_type(kind)
        return args[0] if args[0].type == target else getattr(builder, instruction)(args[0], target)

    return kind(lanes, to), build


@intrinsic
def view(typing: Any, lanes: Any, to: Any) -> Any:
    """The same bits as another type, in as many lanes as that takes."""
    kind = LanesType(to.dtype, lanes.count * lanes.dtype.bitwidth // to.dtype.bitwidth)
    return kind(lanes, to), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(kind)
    )


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """One of the two may be a scalar."""
    if (kind := _common((chosen, other))) is None:
        return None

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        first = broadcast(context, builder, args[1], chosen, kind)
        return builder.select(args[0], first, broadcast(context, builder, args[2], other, kind))

    return kind(mask, chosen, other), build


def _extreme(sign: str, lanes: Any, other: Any) -> Any:
    """The signature and code of `lanes` where ``lanes sign other``, and `other` elsewhere."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        right = broadcast(context, builder, args[1], other, lanes)
        return builder.select(_comparison(sign)(builder, lanes, args[0], right), args[0], right)

    return lanes(lanes, other), build


@intrinsic
def minimum(typing: Any, lanes: Any, other: Any) -> Any:
    """`other` may be a scalar."""
    return _extreme("<", lanes, other)


@intrinsic
def maximum(typing: Any, lanes: Any, other: Any) -> Any:
    """`other` may be a scalar."""
    return _extreme(">", lanes, other)


@intrinsic
def add_up_to_top(typing: Any, lanes: Any, other: Any) -> Any:
    """A sum of unsigned numbers that stops at the type's largest."""
    return lanes(lanes, lanes), lambda _, builder, __, args: _call(builder, "uadd.sat", lanes, args)


@intrinsic
def multiply_add(typing: Any, lanes: Any, factor: Any, term: Any) -> Any:
    """It rounds once or twice, as the processor prefers, so it is only for estimates."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        given = [
            broadcast(context, builder, *pair, lanes) for pair in zip(args, call.args, strict=True)
        ]
        return _call(builder, "fmuladd", lanes, given)

    return lanes(lanes, factor, term), build


@intrinsic
def floor(typing: Any, lanes: Any) -> Any:
    return lanes(lanes), lambda _, builder, __, args: _call(builder, "floor", lanes, args)


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A comparison's lanes as the low bits of an integer."""

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), build


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    """The set bits of a word, or of each lane."""
    if isinstance(bits, LanesType):
        return bits(bits), lambda _, builder, __, args: _call(builder, "ctpop", bits, args)
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])
