"""`jaxneuro models`."""

from typing import Annotated

from cyclopts import Parameter


def models(
    name: Annotated[
        str | None, Parameter(help="A built-in name, `file.py:Name` or `file.ode`.")
    ] = None,
    /,
) -> None:
    """List the built-in models, or show one's variables, parameters, equations and source."""
    from ..descriptions import description, listing

    print(listing() if name is None else description(name))
