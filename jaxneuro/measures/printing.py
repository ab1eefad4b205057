"""How a measure with several fields prints."""

from typing import Any

from ..core.showing import brief
from .arrays import is_labelled

_MOST_ROWS = 40


def as_table(result: Any) -> str:
    """A named tuple whose fields have one shape: a row for each label, or else a line."""
    kind, fields = type(result).__name__, result._asdict()
    if all(is_labelled(each) and each.ndim for each in fields.values()):
        import xarray

        table = xarray.Dataset(fields).reset_coords(drop=True).to_dataframe()
        return f"{kind}\n{table.to_string(max_rows=_MOST_ROWS, float_format='{:.4g}'.format)}"
    plain = {name: each.values if is_labelled(each) else each for name, each in fields.items()}
    return f"{kind}({', '.join(f'{name}={brief(each)}' for name, each in plain.items())})"
