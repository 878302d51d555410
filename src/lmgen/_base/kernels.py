"""The decorators of compiled loops, which take arrays and fill arrays.

A kernel returns a status and its caller raises. It may call helpers of its own file, and those that the file
imports by name. numba is imported at the first call, so importing a kernel costs nothing.

numba counts references to each array that a helper is passed, which can take most of the time. A module
whose kernels make no arrays turns that off with `ALLOCATES = False`.
"""

from __future__ import annotations

import sys
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

from lmgen._base.kernel_cache import announce_compiling, keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.Lock()
_emitters: dict[Callable[..., Any], Callable[..., Any]] = {}
_LAST_KNOWN_NUMBA = (0, 68)  # patches use private parts of it, so later versions go without


class _Pending:
    """A function that is handed to numba, with the others of its module, when it is first called."""

    def __init__(self, function: Callable[..., Any], *, entry: bool, **options: bool) -> None:
        self.function = function
        self.entry = entry
        self.options = options
        self.compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        return (self.compiled or self.dispatcher())(*arguments)

    def dispatcher(self) -> Callable[..., Any]:
        with _lock:
            _hand_over(vars(sys.modules[self.function.__module__]))
        assert self.compiled is not None
        return self.compiled


def _hand_over(namespace: dict[str, Any]) -> None:
    """Replace each pending function in `namespace` by numba's, so that they can call one another."""
    import numba

    announce_compiling()
    lenders = _lenders(namespace)
    for lender in lenders:
        _hand_over(vars(sys.modules[lender]))
    compiled, is_known = {}, tuple(numba.version_info.short) <= _LAST_KNOWN_NUMBA
    for name, value in namespace.items():
        if isinstance(value, FunctionType) and value in _emitters and not numba.config.DISABLE_JIT:
            namespace[name] = numba.extending.intrinsic(_emitters[value])
        if not isinstance(value, _Pending):
            continue
        if value.compiled is not None:
            compiled[name] = (value, value.compiled)
            continue
        if lenders:  # numba's cache watches only a kernel's own file, but it goes by the kernel's name
            sources = (Path(sys.modules[lender].__file__ or "").read_bytes() for lender in lenders)
            value.function.__qualname__ += f"_{zlib.crc32(b''.join(sources)):x}"
        # Wrappers for callers that never come would take a third of the compilation time.
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        if namespace.get("ALLOCATES") is False and is_known:
            options["_nrt"] = False
        if not value.entry:
            options |= {"no_cpython_wrapper": True, "forceinline": True}
        dispatcher = numba.njit(**options | value.options)(value.function)
        if value.entry and not numba.config.DISABLE_JIT:
            keep_on_disk(dispatcher, patch=is_known)
        compiled[name] = (value, dispatcher)
    namespace.update({name: dispatcher for name, (_, dispatcher) in compiled.items()})
    for value, dispatcher in compiled.values():
        value.compiled = dispatcher


def _lenders(namespace: dict[str, Any]) -> list[str]:
    """Return the other modules whose compiled functions a module imports, directly or through them."""
    functions = (
        value.function if isinstance(value, _Pending) else getattr(value, "__dict__", {}).get("py_func")
        for value in namespace.values()
    )
    direct = {function.__module__ for function in functions if function} - {namespace["__name__"]}
    return sorted(direct.union(*(_lenders(vars(sys.modules[name])) for name in direct)))


def kernel(function: Function) -> Function:
    """Mark a loop that Python calls. It is compiled once, cached on disk, and releases the GIL."""
    return cast(Function, _Pending(function, entry=True))


def helper(function: Function) -> Function:
    """Mark a function that only kernels call. It is inlined into them."""
    return cast(Function, _Pending(function, entry=False))


def routine(function: Function) -> Function:
    """Mark a helper that is too long to inline. A process compiles it once for all its callers."""
    return cast(Function, _Pending(function, entry=False, forceinline=False))


def direct(function: Function) -> Function:
    """Mark a kernel for one short call, which keeps the GIL and may take Python objects. See `entry_of`."""
    return cast(Function, _Pending(function, entry=True, nogil=False))


def entry_of(function: Any) -> Callable[..., Any]:
    """Return the compiled entry point of a `direct` kernel, which skips numba's look at the argument types.

    Arguments annotated as `int` are converted. The others arrive as they are, for `_base/raw.py` to read.
    """
    import numba

    dispatcher: Any = function.dispatcher() if isinstance(function, _Pending) else function
    entry: Callable[..., Any] = dispatcher
    if not numba.config.DISABLE_JIT:
        kinds = [kind for name, kind in dispatcher.py_func.__annotations__.items() if name != "return"]
        entry = dispatcher.compile(
            tuple(numba.int64 if it == "int" else numba.types.Object(object) for it in kinds)
        )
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
