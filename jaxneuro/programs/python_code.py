"""Hashes of Python code that JAX cannot trace: callbacks, and builders that use NumPy."""

import builtins
import dis
import enum
import functools
import hashlib
import inspect
import itertools
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .authorship import LIBRARIES, is_handwritten
from .tracing import without_keys

# What these compute is settled by their arguments and their version.
_PURE_LIBRARIES = set(LIBRARIES).union(
    "abc bisect builtins cmath collections copy dataclasses fractions functools itertools logging "
    "math numbers numpy operator _operator scipy statistics typing warnings".split()
)
# The exceptions among their functions, which read a file, the user or a hidden state.
_READERS = set(
    "open input eval exec globals __import__ load loadtxt genfromtxt fromfile memmap loadmat "
    "load_npz random".split()
)
_PLAIN = str | bytes | int | float | complex | range | slice | np.dtype | enum.Enum | None
_METHODS = (types.FunctionType, staticmethod, classmethod, property)
_JITTED: Any = type(jax.jit(abs))
_MAX_OBJECTS, _MAX_DEPTH = 10**5, 100


class CodeHash:
    """Follows a function into its constants, its closure and the globals that it names."""

    def __init__(self, function: object) -> None:
        self.unseen = ""
        """The first thing that it reaches and that no hash can stand for, such as a file."""
        self._visited: dict[int, tuple[bytes, object]] = {}
        self.digest = self._hash(function, 0).hex()[:32]

    def _hash(self, value: object, depth: int) -> bytes:
        """By value alone, since pickling may split or join objects that are equal."""
        if isinstance(value, _PLAIN | types.EllipsisType):
            return repr(value).encode() + b"\0"
        if len(self._visited) > _MAX_OBJECTS or depth > _MAX_DEPTH:
            self._miss("more objects than can be compared")
            return b""
        if id(value) not in self._visited:
            self._visited[id(value)] = b"itself", value  # Holding it keeps its id from reuse.
            state = hashlib.sha256()
            for part in self._parts(value):
                state.update(self._hash(part, depth + 1))
            self._visited[id(value)] = state.digest(), value
        return self._visited[id(value)][0]

    def _miss(self, what: str) -> tuple[()]:
        self.unseen = self.unseen or what
        return ()

    def _parts(self, value: object) -> Iterable[object]:
        if isinstance(value, jax.core.Tracer):  # pyright: ignore[reportAttributeAccessIssue]
            return ()
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return _array_parts(value)
        if isinstance(value, tuple | list):
            return value
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, dict | types.MappingProxyType):
            return value.items()
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, types.FunctionType):
            return self._function_parts(value)
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, property):
            return (value.fget,)
        if isinstance(value, types.ModuleType):
            return (value.__name__,) if _is_library(value.__name__) else self._miss(value.__name__)
        if isinstance(value, type):
            return self._class_parts(value)
        return self._object_parts(value)

    def _function_parts(self, function: types.FunctionType) -> Iterator[object]:
        if _is_library(function.__globals__.get("__name__")):
            yield function.__code__.co_qualname
            if function.__name__ in _READERS:
                self._miss(function.__name__)
        else:
            yield function.__code__
            yield from self._globals(function)
        yield function.__defaults__, function.__kwdefaults__
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # The variable has no value yet.
                yield None

    def _globals(self, function: types.FunctionType) -> Iterator[object]:
        steps = list(_instructions(function.__code__))
        for place, step in enumerate(steps):
            if step.opname == "IMPORT_NAME" and not _is_library(step.argval):
                self._miss(step.argval)
            if step.opname not in ("LOAD_GLOBAL", "LOAD_NAME"):
                continue
            following = itertools.takewhile(_is_attribute, itertools.islice(steps, place + 1, None))
            attributes = [each.argval for each in following]
            if step.argval in function.__globals__:
                yield self._looked_up(function.__globals__[step.argval], attributes)
            else:
                yield self._looked_up(builtins, [step.argval])

    def _looked_up(self, value: object, attributes: list[str]) -> object:
        """What `package.module.function` stands for; in a library, just its name."""
        if not (isinstance(value, types.ModuleType) and attributes):
            return value
        module = value.__name__
        if _is_outside(module):
            return self._miss(f"{module}.{attributes[0]}")
        if not _is_library(module):
            return self._looked_up(getattr(value, attributes[0], None), attributes[1:])
        for reader in filter(_READERS.__contains__, attributes):
            if not module.startswith("jax"):  # Its random numbers come from a key.
                self._miss(f"{module}.{reader}".removeprefix("builtins."))
        return module

    def _class_parts(self, cls: type) -> Iterator[object]:
        yield cls.__name__
        if _is_outside(cls.__module__):
            self._miss(f"a {cls.__name__}")
        elif not _is_library(cls.__module__):
            yield cls.__bases__
            for name, member in sorted(vars(cls).items()):
                if (
                    name in ("__call__", "__post_init__")
                    or not name.startswith(("__", "_abc"))
                    or (isinstance(member, _METHODS) and is_handwritten(member, cls))
                ):
                    yield name, member

    def _object_parts(self, value: Any) -> Iterable[object]:
        kind = type(value)
        if isinstance(value, _JITTED):  # Pickling drops its `__wrapped__`.
            return [part for part in value.__getstate__().values() if inspect.isroutine(part)][:1]
        if hasattr(value, "__wrapped__"):  # It is cached, static or otherwise decorated.
            return (value.__wrapped__,)
        if isinstance(value, np.ufunc | jnp.ufunc | types.MemberDescriptorType):
            return (value.__name__,)  # pyright: ignore[reportAttributeAccessIssue]
        if isinstance(value, types.BuiltinFunctionType):
            if not isinstance(value.__self__, types.ModuleType | None):
                return value.__name__, value.__self__
            is_known = _is_library(value.__module__) and value.__name__ not in _READERS
            return (value.__name__,) if is_known else self._miss(value.__name__)
        if isinstance(value, jax.tree_util.PyTreeDef):
            return value.node_data(), value.children()
        if _is_outside(kind.__module__) or kind.__module__.startswith("numpy.random"):
            return self._miss(f"a {kind.__name__}")
        if kind is object:
            return ()
        try:  # What pickling would keep of it.
            kept = value.__reduce_ex__(2)[1:]
        except Exception:
            return self._miss(f"a {kind.__name__}")
        return kind, *map(_in_order, kept)


def _in_order(part: object) -> object:
    if isinstance(part, dict):
        return sorted(part.items(), key=lambda item: str(item[0]))
    return list(part) if isinstance(part, Iterator) else part


def _is_attribute(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD")


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _PURE_LIBRARIES


def _is_outside(module: str) -> bool:
    """Whether it is a part of Python that may reach outside the process, as `os` and `time` do."""
    package = module.partition(".")[0]
    is_pythons = package in sys.stdlib_module_names and package not in ("__main__", "types")
    return (is_pythons and not _is_library(module)) or package in ("pandas", "h5py", "zarr")


def _array_parts(array: jax.Array | np.ndarray | np.generic) -> tuple[object, ...]:
    array = np.asarray(without_keys(array) if isinstance(array, jax.Array) else array)
    if array.dtype.hasobject:
        return array.shape, array.tolist()
    return array.shape, array.dtype, hashlib.sha256(array.tobytes()).digest()


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
