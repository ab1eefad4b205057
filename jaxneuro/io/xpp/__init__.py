"""XPPAUT's .ode files as models.

`source` reads lines, `grammar` parses them, `declarations` gathers what they declare, `lowering`
(with `names`, `lookups` and `past`) turns formulas into a `graph` of array operations, `assembly`
(with `starts` and `lags`) joins those into a system, and `model` runs it.
"""

from .load import load_ode

__all__ = ["load_ode"]
