"""The thesis's four families of pairs. A pair is a label and the arguments of `plastic_pair`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jaxneuro as jn

_USUAL = {
    "eps": 0.02,
    "ratio": 1.2,
    "beta_w": 0.145,
    "beta_tau": 0.145,
    "v_w1": 0.08,
    "current": 0.045,
}
# Neither text gives these. They are from the author's repository, zirklej/research.
_SPLIT = {"eps": 0.03, "ratio": 1.3, "v_w1": 0.07, "current": 0.04}


class Pair(NamedTuple):
    label: str
    arguments: dict[str, float]


def eps(value: float) -> Pair:
    return Pair(f"eps {value:g}", _USUAL | {"eps": value})


def beta(value: float) -> Pair:
    return Pair(f"beta {value:g}", _USUAL | {"beta_w": value, "beta_tau": value})


def v_w1(value: float) -> Pair:
    return Pair(f"v_w1 {value:g}", _USUAL | {"v_w1": value})


def split(beta_w: float, beta_tau: float) -> Pair:
    return Pair(f"betas {beta_w:g}/{beta_tau:g}", _SPLIT | {"beta_w": beta_w, "beta_tau": beta_tau})


def across(pairs: Sequence[Pair]) -> dict:
    """One dimension of `over`, with a member for each pair."""
    return jn.zipped({name: [pair.arguments[name] for pair in pairs] for name in _USUAL})


def by_pair(result: jn.Result, pairs: Sequence[Pair]) -> Any:
    """A Dataset in which that dimension is `pair`, with the labels as its coordinate."""
    labels = [pair.label for pair in pairs]
    data = result.to_xarray().assign_coords(pair=("eps", labels))
    return data.swap_dims(eps="pair")
