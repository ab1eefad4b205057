"""XPPAUT's .ode files as models.

`source` reads lines, `old_style` and `spelling` put them in one form, `grammar` parses them, and
`declarations` gathers what they declare. `lowering` (with `names`, `lookups`, `past`, `randomness`
and `specials`) turns formulas into a `graph` of array operations, `assembly` (with `starts`,
`events` and `lags`) joins those into `equations`, and `model` runs them.
"""

from .load import load_ode

__all__ = ["load_ode"]
