"""What lets a kernel start in tens of nanoseconds: arrays by address, and Python objects as they are.

numba takes about 50 ns to unpack each array argument. So a model's arrays are listed once in a table of
int64, and its kernels take the table's address. Each function here is what `NUMBA_DISABLE_JIT=1` runs, and
compiled kernels get the instructions that its emitter writes.
"""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from lmgen._base.arrays import Array, Bytes
from lmgen._base.kernels import emit_prefetch, emitted_by


def extent_of(array: Array) -> tuple[int, int]:
    """Return the two numbers by which a table lists a contiguous array. They do not keep it alive."""
    return array.ctypes.data, array.nbytes


def _load(builder: Any, address: Any, kind: Any) -> Any:
    """Load from memory that never changes, so that the compiler may move the load out of loops."""
    value = builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _number_at(typing_context: Any, address: Any) -> Any:
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(builder, arguments[0], arguments[0].type)

    return types.int64(types.int64), emit


@emitted_by(_number_at)
def number_at(address: int) -> int:
    """Return the number at an address in a table."""
    return ctypes.c_int64.from_address(int(address)).value


def _item_at(typing_context: Any, extent: Any, offset: Any, dtype: Any) -> Any:
    from numba import types
    from numba.core import cgutils

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, start, _ = arguments
        long, kind = place.type, context.get_value_type(dtype.instance_type)
        if context.enable_boundscheck:
            size = _load(builder, builder.add(place, long(8)), long)
            for byte in (start, builder.add(start, long(context.get_abi_sizeof(kind) - 1))):
                cgutils.do_boundscheck(context, builder, byte, size)
        return _load(builder, builder.add(_load(builder, place, long), start), kind)

    return dtype.instance_type(types.int64, types.int64, dtype), emit


@emitted_by(_item_at)
def item_at(extent: int, offset: int, dtype: Any) -> Any:
    """Return the value that starts at any byte of the array that a table lists at the address `extent`."""
    data: Any = (ctypes.c_uint8 * number_at(extent + 8)).from_address(number_at(extent))
    return np.frombuffer(data, dtype, 1, offset)[0]


def _prefetch_at(typing_context: Any, address: Any) -> Any:
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit_prefetch(builder, builder.inttoptr(arguments[0], arguments[0].type.as_pointer()))

    return types.void(types.int64), emit


@emitted_by(_prefetch_at)
def prefetch_at(address: Any) -> None:
    """Start to bring what is at an address into the cache. Any address is safe."""


def _count_ones(typing_context: Any, bits: Any) -> Any:
    from numba import types

    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])


@emitted_by(_count_ones)
def count_ones(bits: int) -> int:
    """Return how many of 64 bits are set."""
    return (int(bits) % (1 << 64)).bit_count()


def _is_exactly(api: Any, value: Any, name: str) -> Any:
    return api.builder.icmp_unsigned("==", api.get_type(value), api.get_c_object(name))


def _whole_in(typing_context: Any, value: Any) -> Any:
    from numba import types
    from numba.core import cgutils

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        api = context.get_python_api(builder)
        result = cgutils.alloca_once_value(builder, api.longlong(-1))
        with builder.if_then(_is_exactly(api, arguments[0], "PyLong_Type"), likely=True):
            builder.store(number := api.long_as_longlong(arguments[0]), result)
            with builder.if_then(builder.icmp_signed("==", number, number.type(-1)), likely=False):
                api.err_clear()
        return builder.load(result)

    return types.int64(value), emit


@emitted_by(_whole_in)
def whole_in(value: object) -> int:
    """In a `direct` kernel, return an `int` of 64 bits, or -1 for any other object."""
    return value if type(value) is int and abs(value) < 1 << 63 else -1


def _contents(value: Any, type_name: str, reader: str) -> Any:
    """Return the intrinsic that views the bytes within an object of one type."""
    from numba import types
    from numba.core import cgutils

    kind = types.Array(types.uint8, 1, "C", readonly=True)
    result = types.Tuple([types.boolean, kind])

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        api = context.get_python_api(builder)
        parts = [
            cgutils.alloca_once(builder, it, zfill=True)
            for it in (cgutils.bool_t, api.cstring, api.py_ssize_t)
        ]
        with builder.if_then(_is_exactly(api, arguments[0], type_name), likely=True):
            if reader == "text":
                is_read, data, size = api.string_as_string_and_size(arguments[0])
            else:
                is_read = api.bytes_as_string_and_size(arguments[0], parts[1], parts[2])
                data, size = builder.load(parts[1]), builder.load(parts[2])
            with builder.if_else(is_read, likely=True) as (read, failed):
                with read:
                    for part, found in zip(parts, (is_read, data, size), strict=True):
                        builder.store(found, part)
                with failed:
                    api.err_clear()
        is_read, data, size = map(builder.load, parts)
        place, one = cgutils.alloca_once(builder, context.get_value_type(kind), zfill=True), size.type(1)
        array = context.make_array(kind)(context, builder, ref=place)
        context.populate_array(array, data=data, shape=[size], strides=[one], itemsize=one, meminfo=None)
        return context.make_tuple(builder, result, [is_read, builder.load(place)])

    return result(value), emit


@emitted_by(lambda typing_context, value: _contents(value, "PyUnicode_Type", "text"))
def utf8_in(value: object) -> tuple[bool, Bytes]:
    """In a `direct` kernel, say whether an object is a `str` of valid Unicode, and view it as UTF-8."""
    is_valid = type(value) is str and not any("\ud800" <= character <= "\udfff" for character in value)
    return is_valid, np.frombuffer(str(value).encode() if is_valid else b"", np.uint8)


@emitted_by(lambda typing_context, value: _contents(value, "PyBytes_Type", "bytes"))
def bytes_in(value: object) -> tuple[bool, Bytes]:
    """In a `direct` kernel, say whether an object is `bytes`, and view it."""
    return type(value) is bytes, np.frombuffer(value if type(value) is bytes else b"", np.uint8)


def _new_bytes(typing_context: Any, array: Any, size: Any) -> Any:
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        api, data = (
            context.get_python_api(builder),
            context.make_array(array)(context, builder, arguments[0]).data,
        )
        return api.bytes_from_string_and_size(builder.bitcast(data, api.cstring), arguments[1])

    return types.Object(object)(array, types.intp), emit


@emitted_by(_new_bytes)
def new_bytes(array: Array, size: int) -> bytes:
    """In a `direct` kernel, make `bytes` of the start of an array. They leak unless it returns them."""
    return array.tobytes()[:size]
