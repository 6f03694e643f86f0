"""`Lanes`: a numba type that holds one float for each of 16 designs.

Kernels written with it read like code for one design and compile to vector instructions. No
operation mixes lanes, so a design's result cannot depend on its neighbours.

Lanes have double precision, unless `as_single` or an array of float32 gives them seven digits. That
halves the instructions and the memory. The two kinds cannot be mixed in one operation.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes = Any  # for annotations: the type exists only in compiled code
Mask = Any


class _Vector(types.Type):
    def __init__(self, name: str, number: Any, element: Any) -> None:
        super().__init__(name)
        self.number, self.llvm = number, ir.VectorType(element, LANES)


_doubles = _Vector("Lanes", types.float64, ir.DoubleType())
_singles = _Vector("SingleLanes", types.float32, ir.FloatType())
_mask = _Vector("LaneMask", types.boolean, ir.IntType(1))
_FRACTION_BITS, _EXPONENT_BIAS = {64: 52, 32: 23}, {64: 1023, 32: 127}  # by a float's width


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.llvm)


def _precision_of(*kinds: Any) -> _Vector:
    found = {kind for kind in kinds if kind in (_doubles, _singles)} or {_doubles}
    if len(found) > 1:
        raise TypeError("single and double lanes in one operation")
    return found.pop()


def _of_array(array: Any) -> _Vector:
    return _singles if array.dtype == types.float32 else _doubles


def _widen(context: Any, builder: Any, value: Any, kind: Any, wanted: _Vector) -> Any:
    """A vector as it is; a plain number in every lane."""
    if isinstance(kind, _Vector):
        return value
    number = context.cast(builder, value, kind, wanted.number)
    first = builder.insert_element(wanted.llvm(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lowered(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wanted, pairs = _precision_of(*signature.args), zip(arguments, signature.args)
        return emit(builder, *(_widen(context, builder, *pair, wanted) for pair in pairs))

    return lower


def _operation(emit: Callable[..., Any], *kinds: Any) -> Any:
    """What an intrinsic returns, if its result has the precision of its arguments."""
    return _precision_of(*kinds)(*kinds), _lowered(emit)


def _define(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a binary operator on vectors, or on a vector and a number."""

    def typer(a: Any, b: Any) -> Any:
        is_ours = isinstance(a, _Vector) or isinstance(b, _Vector)
        return (result or _precision_of(a, b)) if is_ours else None

    type_callable(function)(lambda _: typer)
    for pair in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *pair)(_lowered(emit))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), None, _arithmetic(_instruction))
    _define(getattr(operator, "i" + _name), None, _arithmetic(_instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _mask, _comparison(_symbol))
_define(operator.and_, _mask, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, _mask, lambda builder, a, b: builder.or_(a, b))


@type_callable(operator.invert)
def _type_invert(_: Any) -> Any:
    return lambda mask: _mask if mask == _mask else None


lower_builtin(operator.invert, _Vector)(_lowered(lambda builder, mask: builder.not_(mask)))


def _width(vector: Any) -> int:
    return 32 if vector.type == _singles.llvm else 64


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind, symbol = ir.FunctionType(x.type, [x.type]), f"llvm.{name}.v{LANES}f{_width(x)}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [x])

    return emit


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of a row of a C-ordered float array shaped [rows, LANES]."""
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _of_array(array).llvm.as_pointer()), [index])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    return _of_array(array)(array, row), lambda c, b, s, args: b.load(_row(c, b, s, args), align=4)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(c: Any, b: Any, s: Any, args: Any) -> None:
        b.store(_widen(c, b, args[2], value, wanted), _row(c, b, s, args), align=4)

    wanted = _precision_of(_of_array(array), value)
    return types.void(array, row, value), lower


@intrinsic
def add_to(_: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(c: Any, b: Any, s: Any, args: Any) -> None:
        address = _row(c, b, s, args)
        b.store(b.fadd(b.load(address, align=4), args[2], flags=["contract"]), address, align=4)

    return types.void(array, row, _of_array(array)), lower


@intrinsic
def spread(_: Any, x: Any) -> Any:
    return _operation(lambda b, x: x, x)


@intrinsic
def as_single(_: Any, x: Any) -> Any:
    return _singles(x), _lowered(lambda b, x: b.fptrunc(x, _singles.llvm))


@intrinsic
def as_double(_: Any, x: Any) -> Any:
    return _doubles(x), _lowered(lambda b, x: b.fpext(x, _doubles.llvm))


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _operation(lambda b, *arguments: b.select(*arguments), mask, yes, no)


@intrinsic
def no_lanes(_: Any) -> Any:
    return _mask(), lambda *_: _mask.llvm(None)


@intrinsic
def differs(_: Any, x: Any, y: Any) -> Any:
    return _mask(x, y), _lowered(_comparison("!="))


@intrinsic
def larger(_: Any, x: Any, y: Any) -> Any:
    return _operation(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), x, y)


@intrinsic
def smaller(_: Any, x: Any, y: Any) -> Any:
    return _operation(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), x, y)


@intrinsic
def magnitude(_: Any, x: Any) -> Any:
    return _operation(_llvm("fabs"), x)


@intrinsic
def rounded(_: Any, x: Any) -> Any:
    return _operation(_llvm("rint"), x)


@intrinsic
def floored(_: Any, x: Any) -> Any:
    return _operation(_llvm("floor"), x)


@intrinsic
def root(_: Any, x: Any) -> Any:
    return _operation(_llvm("sqrt"), x)


@intrinsic
def in_every_lane(_: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    emit = _lowered(lambda b, mask: b.icmp_signed("==", b.bitcast(mask, bits), bits(-1)))
    return types.boolean(mask), emit


@intrinsic
def count_lanes(_: Any, mask: Any) -> Any:
    emit = _lowered(lambda b, mask: b.ctpop(b.bitcast(mask, ir.IntType(LANES))))
    return types.uint16(mask), emit


def _layout(x: Any) -> tuple[Any, Any, Any]:
    """Its type as bits, and the bits of a fraction. Then a float that, added to a small whole
    number, leaves that number's exponent field in the low bits."""
    width = _width(x)
    bits, fraction = ir.VectorType(ir.IntType(width), LANES), _FRACTION_BITS[width]
    return bits, fraction, x.type(2.0**fraction + _EXPONENT_BIAS[width])


@intrinsic
def binary_exponent(_: Any, x: Any) -> Any:
    """floor(log2(x)) of a positive x."""

    def emit(b: Any, x: Any) -> Any:
        bits, fraction, shifted_bias = _layout(x)
        field = b.lshr(b.bitcast(x, bits), bits(fraction))
        shifted = b.or_(field, b.bitcast(x.type(2.0**fraction), bits))
        return b.fsub(b.bitcast(shifted, x.type), shifted_bias)

    return _operation(emit, x)


@intrinsic
def two_to_the(_: Any, n: Any) -> Any:
    """2^n of a whole n within the range of a float."""

    def emit(b: Any, n: Any) -> Any:
        bits, fraction, shifted_bias = _layout(n)
        field = b.bitcast(b.fadd(n, shifted_bias), bits)
        return b.bitcast(b.shl(field, bits(fraction)), n.type)

    return _operation(emit, n)
