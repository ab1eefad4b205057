"""XPPAUT's .ode files as models.

`source` reads lines, `grammar` parses them, `declarations` gathers what they declare, `lowering`
(with `names` and `lookups`) turns formulas into a `graph` of array operations, `assembly` joins
those into a system, and `model` runs it.
"""

from .load import load_ode

__all__ = ["load_ode"]
