"""The decorators of compiled loops, which take arrays and fill arrays.

A kernel takes arrays, numbers and tuples of those. It returns a status and its caller raises. It may use the
helpers and constants of its own file, and those that the file imports by name. numba is imported only to
compile what `kernel_cache` does not have yet, or if a kernel raises or returns an array.

numba counts references to each array that a helper is passed, which can take most of the time. A module
whose kernels make no arrays turns that off with `ALLOCATES = False`.
"""

from __future__ import annotations

import hashlib
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from lmgen._base.kernel_cache import Slot, linked
from lmgen._base.kernel_compiler import dispatcher_of, machine_code

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # or a child could start with the lock held by a thread that it lacks
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
_emitters: dict[Callable[..., Any], Callable[..., Any]] = {}

# Wrappers for callers that never come would take a third of the compilation time.
_KERNEL: dict[str, bool | str] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER = _KERNEL | {"no_cpython_wrapper": True, "forceinline": True}
_BOOL, _LONG, _UNSIGNED, _DOUBLE = map(np.dtype, ("?", "i8", "u8", "f8"))


class _Compiled:
    """A function that is loaded or compiled for each list of argument types, when it first meets one."""

    def __init__(self, function: Any, options: dict[str, bool | str]) -> None:
        self.function: FunctionType = function
        self.options = options | ({"_nrt": False} if function.__globals__.get("ALLOCATES") is False else {})
        self.entries: dict[Hashable, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        key = tuple(map(_kind_of, arguments))
        return (self.entries.get(key) or self.entry(key, arguments))(*arguments)

    def entry(self, key: tuple[Hashable, ...], arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """Return the function that takes arguments like these."""
        with _lock:
            if key not in self.entries:
                slot = Slot(self.function, self.definition, repr(key))
                code = slot.load()
                loaded = None if code is None else linked(code, self.function)
                self.entries[key] = loaded or self._compile(slot, arguments)
            return self.entries[key]

    def _compile(self, slot: Slot, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        import numba

        if numba.config.DISABLE_JIT:
            return self.function
        types = tuple(numba.types.Object(object) if it is object else numba.typeof(it) for it in arguments)
        entry: Callable[..., Any] = self.dispatcher.compile(types)
        if (code := machine_code(self.dispatcher, types)) and (own := linked(code, self.function)):
            slot.store(code)
            return own
        return entry

    @cached_property
    def dispatcher(self) -> Any:
        """numba's version of the function, which sees numba's versions of those that it calls."""
        import numba

        def for_numba(value: Any) -> Any:
            if isinstance(value, FunctionType) and value in _emitters:
                return numba.extending.intrinsic(_emitters[value])
            return value.dispatcher if isinstance(value, _Compiled) else value

        function = self.function
        names = {name: for_numba(it) for name, it in _globals_of(function).items() if it is not self}
        names["__name__"] = function.__module__
        copy = FunctionType(function.__code__, names, None, function.__defaults__)
        # numba's own cache watches only a kernel's file, but it goes by the kernel's name.
        copy.__qualname__ += f"_{self.definition.hex()[:8]}"
        return dispatcher_of(copy, self.options)

    @cached_property
    def definition(self) -> bytes:
        """A digest of its code and options, and of all the functions and constants that it uses."""
        return hashlib.sha256(repr([self.options, _described(self.function, {self})]).encode()).digest()


def _kind_of(value: Any) -> Hashable:
    """Return what numba's type for an argument depends on."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.writeable, flags.c_contiguous or (flags.f_contiguous and "F")
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), *map(_kind_of, value)
    if isinstance(value, np.generic):
        return value.dtype
    if isinstance(value, bool | float):
        return _BOOL if isinstance(value, bool) else _DOUBLE
    if value is None:
        return None
    return _UNSIGNED if value >= 1 << 63 else _LONG


def _described(value: Any, callers: set[object]) -> object:
    """Return plain values that change whenever the meaning of a function or a constant does."""
    if isinstance(value, _Compiled):
        return "itself" if value in callers else value.definition
    if isinstance(value, FunctionType):
        function = _emitters.get(value, value)
        used = {} if function in callers else _globals_of(function)
        parts = function.__code__, function.__defaults__, *used.values()
        return _described(parts, callers | {function})
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_argcount, _described(value.co_consts, callers)
    if isinstance(value, tuple):
        return [_described(item, callers) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    return value.__name__ if isinstance(value, ModuleType) else getattr(value, "_fields", value)


def _globals_of(function: Any) -> dict[str, Any]:
    """Return the names of its module that a function may use, with their values."""

    def names(code: CodeType) -> Iterator[str]:
        yield from code.co_names
        for inner in code.co_consts:
            yield from names(inner) if isinstance(inner, CodeType) else ()

    known = function.__globals__
    return {name: known[name] for name in names(function.__code__) if name in known}


def kernel(function: Function) -> Function:
    """Mark a loop that Python calls. It is compiled once, cached on disk, and releases the GIL."""
    return cast(Function, _Compiled(function, _KERNEL))


def helper(function: Function) -> Function:
    """Mark a function that only kernels call. It is inlined into them."""
    return cast(Function, _Compiled(function, _HELPER))


def routine(function: Function) -> Function:
    """Mark a helper that is too long to inline. A process compiles it once for all its callers."""
    return cast(Function, _Compiled(function, _HELPER | {"forceinline": False}))


def direct(function: Function) -> Function:
    """Mark a kernel for one short call, which keeps the GIL and may take Python objects. See `entry_of`."""
    return cast(Function, _Compiled(function, _KERNEL | {"nogil": False}))


def entry_of(function: Any) -> Callable[..., Any]:
    """Return the compiled entry point of a `direct` kernel, which skips the look at the argument types.

    Arguments annotated as `int` are converted. The others arrive as they are, for `_base/raw.py` to read.
    """
    kinds = tuple(kind for name, kind in function.function.__annotations__.items() if name != "return")
    entry: Callable[..., Any] = function.entry(kinds, tuple(0 if it == "int" else object for it in kinds))
    return entry


def emitted_by(emitter: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a function that kernels replace by the instructions of a numba intrinsic."""

    def register(function: Function) -> Function:
        _emitters[function] = emitter
        return function

    return register


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Return the signature of `prefetch` and what writes its one instruction, as numba takes them."""
    from numba import types
    from numba.core import cgutils

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        given = context.make_array(array)(context, builder, arguments[0])
        if array.layout == "C":
            emit_prefetch(builder, builder.gep(given.data, [arguments[1]]))
        else:
            offset = builder.mul(arguments[1], builder.extract_value(given.strides, 0))
            emit_prefetch(builder, cgutils.pointer_add(builder, given.data, offset))

    return types.void(array, types.intp), emit


def emit_prefetch(builder: Any, pointer: Any) -> None:
    """Write the instruction that starts to bring what a pointer points at into the cache."""
    from llvmlite import ir

    address = builder.bitcast(pointer, ir.IntType(8).as_pointer())
    options = [ir.IntType(32)(value) for value in (0, 3, 1)]  # to read, into every cache, as data
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *options)])
    builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), [address, *options])


@emitted_by(_prefetch)
def prefetch(array: Any, index: Any) -> None:
    """In a kernel, start to bring an element of a flat array into the cache. Any index is safe."""
