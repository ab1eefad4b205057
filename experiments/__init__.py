"""Reproductions of published studies: one folder a publication, one script a group of results.

A script defines `run(study)`. It computes with jaxneuro's public interface, and hands its
figures, data and claims to `study`. Run them with `python -m experiments`.
"""

from ._claims import Claim, above, below, between, falling, near, rising
from ._study import Study, run_script, scripts

__all__ = [
    "Claim",
    "Study",
    "above",
    "below",
    "between",
    "falling",
    "near",
    "rising",
    "run_script",
    "scripts",
]
