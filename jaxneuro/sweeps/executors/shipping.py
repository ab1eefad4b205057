"""Pickling a job, with the user's own code, for workers that have never seen that code."""

import contextlib
import dataclasses
import io
import site
import sys
import sysconfig
from collections.abc import Generator
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import equinox as eqx

from ...core.errors import InputError
from ...grids.job import Job

# Workers have these, even where they are installed from a working copy.
_OWN_STACK = {
    "jaxneuro",
    "jax",
    "jaxlib",
    "jaxtyping",
    "equinox",
    "diffrax",
    "lineax",
    "optimistix",
}


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: object) -> Any:
        reduced = super().reducer_override(obj)
        if reduced is not NotImplemented and isinstance(obj, type) and issubclass(obj, eqx.Module):
            # cloudpickle makes an empty class and fills it afterwards, but Equinox registers the
            # fields with JAX as the class is made. Without them, JAX would drop every parameter.
            namespace = next(argument for argument in reduced[1] if isinstance(argument, dict))
            fields = dataclasses.fields(obj)
            namespace["__annotations__"] = {field.name: Any for field in fields}
            for field in fields:
                static = field.metadata.get("static", False)
                namespace[field.name] = eqx.field(static=static, default=None)
        return reduced


def pack(job: Job) -> bytes:
    """A pickle that holds the code of scripts and of their neighbours, not just their names."""
    try:
        with _by_value(_uninstalled_modules()):
            return _dumps(job)
    except Exception:
        # A package in a working copy may not travel. Then the workers must be able to import it.
        try:
            return _dumps(job)
        except Exception as error:
            raise InputError(
                f"the model or function cannot be sent to the workers ({error}); "
                "keep open files, locks and connections out of what it refers to"
            ) from error


def _dumps(job: Job) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(job)
    return file.getvalue()


def _uninstalled_modules() -> list[ModuleType]:
    libraries = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]

    def is_uninstalled(name: str, module: ModuleType) -> bool:
        file = vars(module).get("__file__") or ""
        return (
            name == module.__name__
            and name.partition(".")[0] not in _OWN_STACK
            and file.endswith(".py")
            and not file.startswith(tuple(libraries))
            and not {"site-packages", "dist-packages"} & set(Path(file).parts)
        )

    modules = [item for item in sys.modules.copy().items() if type(item[1]) is ModuleType]
    return [module for name, module in modules if is_uninstalled(name, module)]


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Generator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
