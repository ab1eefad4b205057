"""Records reduce a run while it goes, so that memory does not grow with the steps."""

from .ensemble.records.base import Record, Snapshot, Step
from .ensemble.records.phases import Coherence, Desync, OrderParameter, Strobe
from .ensemble.records.populations import Chi, PopulationRate
from .ensemble.records.spikes import Rate, Spikes
from .ensemble.records.traces import MeanField, Summary, Trace

__all__ = [
    "Chi",
    "Coherence",
    "Desync",
    "MeanField",
    "OrderParameter",
    "PopulationRate",
    "Rate",
    "Record",
    "Snapshot",
    "Spikes",
    "Step",
    "Strobe",
    "Summary",
    "Trace",
]
