"""Handing a kernel many arrays at once. Looking each one up anew would take a sixth of a decision."""

import functools
import zlib
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numba import types
from numba.extending import NativeValue, intrinsic, make_attribute_wrapper, models, register_model, unbox

from lomar.machine.jit import kernel

Value = TypeVar("Value")
BYTES = 16_384  # enough for some 250 arrays


class Held(Generic[Value]):
    """A named tuple as machine code reads it, with the addresses of its arrays. A kernel sees its `value`."""

    def __init__(self, value: Value) -> None:
        self.value = value  # which keeps its arrays alive
        self._bytes = np.empty(BYTES, np.uint8)
        self._numba_type_ = _held_type(_hold(value, self._bytes))
        self.address = self._bytes.ctypes.data

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Value]]:
        """A copy must not point at the original's arrays."""
        return Held, (self.value,)


class HeldType(types.Type):
    def __init__(self, value: types.Type) -> None:
        self.value = value
        super().__init__(f"Held({value})")


@functools.cache
def _held_type(code: int) -> HeldType:
    """That of a value for which `_hold` gave this code. Numba would take far longer to work it out."""
    return next(HeldType(kind) for kind, _ in _hold.dispatcher.signatures if _code_of(kind) == code)


def _code_of(kind: types.Type) -> int:
    return zlib.crc32(str(kind).encode())


@register_model(HeldType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, held: HeldType) -> None:
        super().__init__(manager, held, [("value", held.value)])


make_attribute_wrapper(HeldType, "value", "value")


@unbox(HeldType)
def _read(held: HeldType, given: Any, call: Any) -> NativeValue:
    address = call.pyapi.object_getattr_string(given, "address")
    place = call.builder.bitcast(call.pyapi.long_as_voidptr(address), call.context.get_value_type(held).as_pointer())
    call.pyapi.decref(address)
    return NativeValue(call.builder.load(place))


@intrinsic
def _write(_: Any, value: Any, space: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        assert context.get_abi_sizeof(arguments[0].type) <= BYTES
        data = context.make_array(space)(context, builder, arguments[1]).data
        builder.store(arguments[0], builder.bitcast(data, arguments[0].type.as_pointer()))
        return context.get_constant(types.int64, _code_of(value))

    return types.int64(value, space), write


@kernel
def _hold(value: Any, space: np.ndarray) -> int:
    return _write(value, space)
