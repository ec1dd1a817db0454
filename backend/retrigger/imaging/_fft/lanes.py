"""WIDTH float32 numbers, real or complex, as one Numba value with `+`, `-` and `*`.

Numba cannot vectorise an FFT by itself, because it cannot prove that the butterflies do not
overlap. With this type the code reads as scalar arithmetic, and LLVM maps it onto whatever
vector unit the machine has. Nothing checks bounds; arrays are C-contiguous float32.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, overload_attribute, register_model

# The features that Numba compiles for and keys its cache on, so cached code has the same width.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
WIDTH = 16 if "+avx512f" in _FEATURES.split(",") else 8
"""Wider than the vector registers, a butterfly no longer fits in them."""
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FUSED = ("contract",)

_Parts = list[ir.Value]
"""[real] or [real, imaginary]"""


class _Lanes(types.Type):
    """Numba's type for one vector of real or complex numbers."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes{parts}")


_REAL, _COMPLEX = _Lanes(1), _Lanes(2)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """How LLVM holds it: one vector for each part."""

    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(_VECTOR, lanes.parts))


def _shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, picks: list[int]) -> ir.Value:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), WIDTH)(picks))


def _unpack(context: Any, builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> Any:
    """Lanes become their parts, a scalar is repeated in every lane, an array gives its address."""
    if isinstance(kind, _Lanes):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    if isinstance(kind, types.Array):
        assert kind.layout == "C" and kind.dtype == types.float32
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.intp)
    value = context.cast(builder, value, kind, types.complex64)
    scalars = [builder.extract_value(value, n) for n in range(1 + isinstance(kind, types.Complex))]
    firsts = [builder.insert_element(_VECTOR(None), x, ir.IntType(32)(0)) for x in scalars]
    return [_shuffle(builder, first, first, [0] * WIDTH) for first in firsts]


def _emit(result: types.Type, arguments: tuple[types.Type, ...], build: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        pairs = zip(signature.args, values, strict=True)
        parts = build(builder, *(_unpack(context, builder, *pair) for pair in pairs))
        if result is types.none:
            return context.get_dummy_value()
        packed = ir.ArrayType(_VECTOR, len(parts))(None)
        for position, part in enumerate(parts):
            packed = builder.insert_value(packed, part, position)
        return packed

    return result(*arguments), generate


def _address(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, vectors: int) -> ir.Value:
    """`vectors` whole vectors past the float at `offset`."""
    element = builder.gep(data, [builder.add(offset, offset.type(vectors * WIDTH))])
    return builder.bitcast(element, _VECTOR.as_pointer())


def _read(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, vectors: range) -> _Parts:
    return [builder.load(_address(builder, data, offset, n), align=4, typ=_VECTOR) for n in vectors]


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Real lanes from a flat offset."""
    return _emit(_REAL, (array, offset), lambda b, data, at: _read(b, data, at, range(1)))


@intrinsic
def load_complex(_: Any, array: Any, offset: Any) -> Any:
    """WIDTH real parts, then as many imaginary ones."""
    return _emit(_COMPLEX, (array, offset), lambda b, data, at: _read(b, data, at, range(2)))


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def build(builder: ir.IRBuilder, data: ir.Value, at: ir.Value, parts: _Parts) -> None:
        for position, part in enumerate(parts):
            builder.store(part, _address(builder, data, at, position), align=4)

    return _emit(types.none, (array, offset, lanes), build)


def _interleave(builder: ir.IRBuilder, rows: _Parts, unit: int, block: int) -> _Parts:
    """Transpose n rows, within each block of n units of lanes: log2(n) perfect shuffles."""
    low = [
        lane // block * block + lane % block // (2 * unit) * unit + lane % unit
        + lane // unit % 2 * WIDTH
        for lane in range(WIDTH)
    ]  # fmt: skip
    high = [pick + block // 2 for pick in low]
    half = len(rows) // 2
    for _round in range(len(rows).bit_length() - 1):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [_shuffle(builder, x, y, picks) for x, y in pairs for picks in (low, high)]
    return rows


@intrinsic
def transpose(_: Any, source: Any, source_offset: Any, target: Any, target_offset: Any) -> Any:
    """Copy WIDTH consecutive complex values, exchanging their index with the lane.

    Shuffles are cheapest within four lanes, so squares of 4 x 4 are transposed, and then moved.
    """

    def build(b: ir.IRBuilder, data: ir.Value, at: ir.Value, out: ir.Value, to: ir.Value) -> None:
        for part in range(2):
            rows = _read(b, data, at, range(part, 2 * WIDTH, 2))
            for first in range(0, WIDTH, 4):
                rows[first : first + 4] = _interleave(b, rows[first : first + 4], 1, 4)
            for first in range(4):
                rows[first::4] = _interleave(b, rows[first::4], 4, WIDTH)
            for index, row in enumerate(rows):
                b.store(row, _address(b, out, to, 2 * index + part), align=4)

    return _emit(types.none, (source, source_offset, target, target_offset), build)


@intrinsic
def times_i(_: Any, lanes: Any) -> Any:
    return _emit(_COMPLEX, (lanes,), lambda b, z: [b.fneg(z[1]), z[0]])


@intrinsic
def conjugate(_: Any, lanes: Any) -> Any:
    return _emit(_COMPLEX, (lanes,), lambda b, z: [z[0], b.fneg(z[1])])


@intrinsic
def _real(_: Any, lanes: Any) -> Any:
    return _emit(_REAL, (lanes,), lambda _builder, z: z[:1])


@intrinsic
def _imag(_: Any, lanes: Any) -> Any:
    return _emit(_REAL, (lanes,), lambda _builder, z: z[1:])


overload_attribute(_Lanes, "real")(lambda z: lambda z: _real(z))
overload_attribute(_Lanes, "imag")(lambda z: lambda z: _imag(z))


def _add(builder: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    return [builder.fadd(x, y, flags=_FUSED) for x, y in zip(a, b, strict=True)]


def _subtract(builder: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    return [builder.fsub(x, y, flags=_FUSED) for x, y in zip(a, b, strict=True)]


def _multiply(builder: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    by_real = [builder.fmul(x, b[0], flags=_FUSED) for x in a]
    if len(b) == 1:
        return by_real
    by_imag = [builder.fmul(x, b[1], flags=_FUSED) for x in a]
    return _subtract(builder, by_real[:1], by_imag[1:]) + _add(builder, by_real[1:], by_imag[:1])


def _define(operation: Callable[..., Any], build: Callable[..., _Parts]) -> None:
    """Lanes on the left; lanes, a float or a complex number on the right."""
    apply = intrinsic(lambda _, a, b: _emit(a, (a, b), build))
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if isinstance(a, _Lanes) else None)


_define(operator.add, _add)
_define(operator.sub, _subtract)
_define(operator.mul, _multiply)
