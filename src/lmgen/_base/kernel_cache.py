"""Keeping a kernel's machine code on disk, and running it in a later process without importing numba.

Importing numba takes half a second and 60 MB, but compiled code needs only three of its C modules. So
llvmlite links the code against those. That relies on private parts of numba: `kernel_compiler` stores
nothing for a version that it does not know, and each version reads only what was stored for it.
"""

from __future__ import annotations

import builtins
import ctypes
import hashlib
import importlib.util
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_SETTINGS = ("BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "DISABLE_JIT", "ENABLE_AVX", "OPT")  # of numba
_DIGEST = hashlib.sha256().digest_size


class MachineCode(NamedTuple):
    """A kernel, compiled for one list of argument types."""

    object_file: bytes
    entry: str  # the symbol of the function that Python calls
    imports: list[str]  # the symbols that it needs
    constants: dict[str, list[object]]  # the Python objects that it finds through each of some symbols


class Slot:
    """The file for a function and its argument types. It holds a digest, and then a `MachineCode`.

    The digest covers the function's `definition` too, so a file that is stale or damaged is not used.
    """

    def __init__(self, function: Callable[..., Any], definition: bytes, types: str) -> None:
        variant = hashlib.sha256((types + _platform()).encode()).hexdigest()[:16]
        name = f"{function.__module__}.{function.__name__}-{variant}.kernel"
        self._paths = [folder / name for folder in folders(Path(function.__code__.co_filename).parent)]
        self._definition = definition

    def load(self) -> MachineCode | None:
        """Return the code from the first folder that has it."""
        for path in self._paths:
            with suppress(OSError):
                data = path.read_bytes()
                if data[:_DIGEST] == self._digest(data[_DIGEST:]):
                    return MachineCode(*pickle.loads(data[_DIGEST:]))
        return None

    def store(self, code: MachineCode) -> None:
        """Write the code to the first folder that takes it, if any does."""
        data = pickle.dumps(tuple(code))
        for path in self._paths:
            partial = path.with_suffix(f".{os.urandom(4).hex()}.part")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(self._digest(data) + data)
                partial.replace(path)
                return
            except OSError:
                with suppress(OSError):
                    partial.unlink()

    def _digest(self, data: bytes) -> bytes:
        return hashlib.sha256(self._definition + data).digest()


def folders(source: Path) -> list[Path]:
    """Return where the kernels of a folder of source are kept, in order of preference."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen).absolute()]
    found, users = [source / "__pycache__"], os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    with suppress(RuntimeError):  # the user has no home
        found.append(Path(users, "numba").expanduser())
    return found


def linked(code: MachineCode, function: Callable[..., Any]) -> Callable[..., Any] | None:
    """Return what runs a function's machine code, or None if this process lacks a symbol that it needs."""
    from llvmlite import binding as llvm

    functions = _runtime()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(llvm.address_of_symbol, code.imports)):
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    environments = [functions.Environment({}) for _ in code.constants]
    for environment, (symbol, constants) in zip(environments, code.constants.items(), strict=True):
        environment.consts[:] = constants
        ctypes.c_void_p.from_address(engine.get_global_value_address(symbol)).value = id(environment)
    address, kept = engine.get_function_address(code.entry), (engine, environments)
    entry: Callable[..., Any] = functions.make_function(
        sys.modules[function.__module__], function.__name__, "", address, environments[0], kept
    )
    return entry


@cache
def _runtime() -> ModuleType:
    """Give LLVM the symbols of numba's C modules, by numba's names. Return the one that makes functions."""
    from llvmlite import binding as llvm

    helpers, functions, memory = map(_c_module, ("_helperlib", "_dynfunc", "core.runtime._nrt_python"))
    memory.memsys_use_cpython_allocator()
    symbols = {f"numba_{name}": at for name, at in (helpers.c_helpers | functions.c_helpers).items()}
    symbols |= {name if name[0] == "_" else f"NRT_{name}": at for name, at in memory.c_helpers.items()}
    kinds = (it for it in vars(builtins).values() if isinstance(it, type) and issubclass(it, BaseException))
    symbols |= {f"PyExc_{kind.__name__}": id(kind) for kind in kinds} | {"_Py_NoneStruct": id(None)}
    for name, address in symbols.items():
        llvm.add_symbol(name, address)
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return functions


def _c_module(name: str) -> ModuleType:
    """Load a module of numba without the packages above it. A later `import numba` shares its state."""
    if "numba" in sys.modules:
        importlib.import_module("numba")  # waits, if another thread is still importing it
        return importlib.import_module(f"numba.{name}")
    spec: Any = PathFinder.find_spec(f"numba.{name}", [str(_home("numba").joinpath(*name.split(".")[:-1]))])
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(spec.name, None)  # or its package would never get it as an attribute
    return module


@cache
def _platform() -> str:
    """Describe all that machine code depends on, other than the kernel and its argument types."""
    import llvmlite.binding as llvm
    import numpy as np

    settings = {name: os.environ.get(f"NUMBA_{name}") or "" for name in _SETTINGS}
    processor = [llvm.get_process_triple()]
    if settings["CPU_NAME"] != "generic":
        with suppress(RuntimeError):  # LLVM cannot tell on every system
            processor += [llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()]
    numba = [path.read_bytes() for path in _home("numba").glob("_version.py")]
    return repr([sys.implementation.cache_tag, np.__version__, numba, settings, processor])


def _home(package: str) -> Path:
    if (spec := importlib.util.find_spec(package)) is None or spec.origin is None:
        raise ModuleNotFoundError(f"No module named {package!r}", name=package)
    return Path(spec.origin).parent
