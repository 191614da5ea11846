"""What the solvers need from the processor and Numba has no word for."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class _Lanes(types.Type):
    """Eight floats that take +, - and * at once. LLVM splits them where registers are narrower."""


_lanes = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of `emit(builder, *values)`, to which an array comes as the pointer to its data."""

    def declare(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in pairs
            ]
            return emit(builder, *values)

        def typed(context: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types([types.unliteral(kind) for kind in kinds])), generate

        typed.__name__, typed.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typed)

    return declare


def _call(builder: Any, address: Any, values: list[Any]) -> None:
    function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    builder.call(builder.inttoptr(address, function.as_pointer()), values)


@_instruction(types.void)
def call(builder: Any, address: Any, *values: Any) -> None:
    """Run the C function at `address`, on whole numbers and contiguous arrays."""
    _call(builder, address, list(values))


def _call_apart(context: Any, address: Any, arguments: Any) -> Any:
    """The float that the compiled function at `address` gives for a tuple of `arguments`.

    Called by name, it would be compiled into every caller.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, list(signature.args[1])
        function = builder.inttoptr(
            values[0], convention.get_function_type(types.float64, kinds).as_pointer()
        )
        given = cgutils.unpack_tuple(builder, values[1])
        return convention.call_function(builder, function, types.float64, kinds, given)[1]

    return types.float64(types.int64, types.unliteral(arguments)), generate


call_apart: Any = intrinsic(_call_apart)


def on_the_stack(count: int) -> Any:
    """A function that gives room for `count` floats. The compiler knows that nothing else overlaps it."""

    def allocate(builder: Any) -> Any:
        room = cgutils.alloca_once(builder, _DOUBLE, size=count)
        room.align = 64
        return room

    return _instruction(types.CPointer(types.float64))(allocate)


@_instruction(types.int64)
def bits_of(builder: Any, number: Any) -> Any:
    return builder.bitcast(number, ir.IntType(64))


@_instruction(types.float64)
def from_bits(builder: Any, bits: Any) -> Any:
    return builder.bitcast(bits, _DOUBLE)


@_instruction(types.int64)
def add_atomically(builder: Any, array: Any, index: Any, amount: Any) -> Any:
    """Give the value that was there before."""
    return builder.atomic_rmw("add", builder.gep(array, [index]), amount, "seq_cst")


@_instruction(types.int64)
def read_atomically(builder: Any, array: Any, index: Any) -> Any:
    return builder.load_atomic(builder.gep(array, [index]), "seq_cst", 8)


@_instruction(types.void)
def write_atomically(builder: Any, array: Any, index: Any, value: Any) -> None:
    builder.store_atomic(value, builder.gep(array, [index]), "seq_cst", 8)


def _place(builder: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(array, [index]), _VECTOR.as_pointer())


def _picked(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Lane number LANES is a zero."""
    zeros, picks = ir.Constant(_VECTOR, [0.0] * LANES), ir.Constant(ir.VectorType(_INDEX, LANES), lanes)
    return builder.shuffle_vector(vector, zeros, picks)


@_instruction(_lanes)
def load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_place(builder, array, index), align=8)


@_instruction(types.void)
def store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    builder.store(vector, _place(builder, array, index), align=8)


@_instruction(_lanes)
def in_all_lanes(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, _INDEX(0))
    return _picked(builder, first, [0] * LANES)


@_instruction(_lanes)
def running_sum(builder: Any, vector: Any) -> Any:
    for shift in (1, 2, 4):
        vector = builder.fadd(vector, _picked(builder, vector, [LANES] * shift + list(range(LANES - shift))))
    return vector


@_instruction(types.float64)
def last_lane(builder: Any, vector: Any) -> Any:
    return builder.extract_element(vector, _INDEX(LANES - 1))


def _give_lanes(operation: Any, name: str) -> None:
    apply = _instruction(_lanes)(lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"]))

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        return (lambda a, b: apply(a, b)) if a == b == _lanes else None

    options: Any = {"forceinline": True, "_nrt": False}
    for form in (operation, getattr(operator, f"i{operation.__name__}")):
        overload(form, jit_options=options)(choose)


for _operation, _name in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _give_lanes(_operation, _name)
