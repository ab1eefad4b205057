"""Types that tie a user's function to the class of model that it is given."""

from collections.abc import Callable
from typing import TypeVar

from ..core.model import Model

OwnModel = TypeVar("OwnModel", bound=Model)
SourceOf = OwnModel | Callable[..., OwnModel]
"""A model, or a function that builds one."""
