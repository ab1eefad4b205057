"""The two cells that `jaxneuro lock` names, as one model that a grid can vary."""

from collections.abc import Callable, Collection, Mapping

from jaxtyping import ArrayLike

from .. import models
from ..core.errors import InputError
from ..core.model import Model
from ..core.synapse import Coupling
from ..core.wrapper import Wrapper
from ..grids.building import ModelSource, require_names, source_name
from ..grids.family import Family
from .arguments import assignments
from .loading import load_model, load_pair

_OTHER = "other."


class Cells(Wrapper):
    """As a model it is the first cell. The rest only travels with it."""

    cell: Model
    synapse: Coupling
    other: Model | None
    delay: ArrayLike | None

    @property
    def _wrapped(self) -> Model:
        return self.cell

    @property
    def units(self) -> Mapping[str, str]:
        units = dict(super().units)
        return {"delay": units["t"]} | units if "t" in units else units


def load_cells(
    model: str,
    other: str | None,
    synapse: str,
    settings: list[str] | None,
    swept: Collection[str],
    level: float | None = None,
) -> Callable[..., Cells]:
    """Names that start with `other.` go to the second cell, which by default is like the first."""
    named = assignments("--set", settings)
    theirs = {n.removeprefix(_OTHER): named.pop(n) for n in [*named] if n.startswith(_OTHER)}
    shared = {name: text for name, text in named.items() if not name.startswith("synapse.")}
    first, second = load_pair(model, synapse, _items(named), level), None
    if other or theirs or any(name.startswith(_OTHER) for name in swept):
        second = load_model(other or model, _items(theirs if other else shared | theirs))
    sweeps_delay = "delay" in swept and not _takes(load_model(model, _items(shared)), "delay")

    def build(**values: ArrayLike) -> Cells:
        delay = values.pop("delay") if sweeps_delay else None
        own = {n.removeprefix(_OTHER): values.pop(n) for n in [*values] if n.startswith(_OTHER)}
        if not other:
            own = {n: x for n, x in values.items() if n not in theirs and "synapse." not in n} | own
        cell = None if second is None else Family.of(second, own).at(own.values())
        if cell is not None and level is not None:
            cell = models.Spiking(cell, level)
        pair = first(**values)
        return Cells(pair.cell, pair.synapse, cell, delay)  # pyright: ignore[reportArgumentType]

    build.__name__ = first.__name__ + (f" and {source_name(second)}" if other else "")
    return build


def _items(named: dict[str, str]) -> list[str]:
    return [f"{name}={text}" for name, text in named.items()]


def _takes(source: ModelSource, name: str) -> bool:
    try:
        require_names(source, [name])
    except InputError:
        return False
    return True
