"""The built-in models by the names that the command line uses."""

import importlib
from collections.abc import Callable, Iterator, Mapping

from ..core.model import Model

_PUBLIC_NAMES = {
    "adex": "AdEx",
    "bursting-morris-lecar": "BurstingMorrisLecar",
    "fitzhugh-nagumo": "FitzHughNagumo",
    "half-centre": "half_centre",
    "hodgkin-huxley": "HodgkinHuxley",
    "izhikevich": "Izhikevich",
    "kuramoto": "Kuramoto",
    "langevin-bursting-morris-lecar": "LangevinBurstingMorrisLecar",
    "langevin-morris-lecar": "LangevinMorrisLecar",
    "lif": "LIF",
    "middleton-cell": "MiddletonCell",
    "morris-lecar": "MorrisLecar",
    "noisy-morris-lecar": "NoisyMorrisLecar",
    "noisy-stuart-landau": "NoisyStuartLandau",
    "phase-oscillator": "PhaseOscillator",
    "plastic-pair": "plastic_pair",
    "potassium-lif": "PotassiumLIF",
    "qif": "QIF",
    "stuart-landau": "StuartLandau",
    "van-der-pol": "VanDerPol",
    "wang-buzsaki": "WangBuzsaki",
    "wilson": "Wilson",
    "zirkle-cell": "ZirkleCell",
}


class _Catalog(Mapping[str, Callable[..., Model]]):
    """Model classes, and builders with keyword arguments. Each is imported when asked for."""

    def __getitem__(self, name: str) -> Callable[..., Model]:
        return getattr(importlib.import_module("jaxneuro.models"), _PUBLIC_NAMES[name])

    def __iter__(self) -> Iterator[str]:
        return iter(_PUBLIC_NAMES)

    def __len__(self) -> int:
        return len(_PUBLIC_NAMES)


CATALOG = _Catalog()
