"""`jaxneuro sync`: synchrony between signals, between spike trains, or of spikes with a field."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ...core.errors import InputError
from ...plot.measures import pair_locking
from ...plot.recorded import field_locking, train_synchrony, with_order
from ..recordings import FileArgument, Output, Reading, SignalOption, SpikesOption, two_numbers
from ..summary import require_a_result
from ..synchrony import channels, fields, order, trains

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_SIGNALS, _SPIKES, _FIELD = "signals", "spike trains without --field", "spike-field locking"
_FLAGS = {
    _SIGNALS: {"--band", "--window", "--across", "--seed", "--keep-edges", "--order-out"},
    _SPIKES: {"--dt", "--window", "--seed", "--keep-edges", "--order-out"},
    _FIELD: {"--field", "--band"},
}


def sync(
    file: FileArgument,
    /,
    *,
    signal: SignalOption = False,
    spikes: SpikesOption = False,
    band: Annotated[
        str | None, Parameter(help="`LOW:HIGH` in Hz. Without it only the mean is removed.")
    ] = None,
    window: Annotated[
        float | None, Parameter(help="Also measure in sliding windows of this many seconds.")
    ] = None,
    step: Annotated[
        float | None, Parameter(help="Seconds between windows; by default their length.")
    ] = None,
    across: Annotated[
        Literal["time", "trials"] | None,
        Parameter(help="What to average over. A recording with trials must say."),
    ] = None,
    significance: Annotated[
        bool,
        Parameter(
            help="Test each pair: a `p_value`, and a `q_value` corrected for false discoveries. "
            "Across time, significant pairs also get their desynchronizations."
        ),
    ] = False,
    seed: Annotated[int, Parameter(help="For the test's surrogates.")] = 0,
    keep_edges: Annotated[
        bool,
        Parameter(
            help="Also use the ends of the record, where the band's filter rings, or where only "
            "the cells that have just fired count in the order parameter."
        ),
    ] = False,
    dt: Annotated[
        float | None,
        Parameter(help="For spikes: the seconds within which two coincide; by default 0.005."),
    ] = None,
    order_out: Annotated[
        Path | None,
        Parameter(help="Write the order parameter over time, as `--out` does.", group="Output"),
    ] = None,
    field: fields.Field | None = None,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """Measure synchrony between the channels or the spike trains of a recording.

    Each pair of signals gets the unsquared `locking` of its Hilbert phases, their
    `phase_difference`, which is positive when the first channel leads, the weighted phase-lag index
    `wpli` and the pairwise phase consistency `ppc`. Each pair of trains gets the spike-time tiling
    coefficient `sttc` and SPIKE-synchronization, `spike_sync`. Both kinds give the order parameter
    over time. With `--field`, each train gets its locking to each signal there, and is tested.
    """
    field, reading, output = field or fields.Field(), reading or Reading(), output or Output()
    field.check()
    of_order = Output(out=order_out)
    for each in (output, of_order):
        each.check(*filter(None, (file, field.field)))
    if order_out and output.out and order_out.resolve() == output.out.resolve():
        raise InputError("--order-out is a table of its own; give it another name than --out")
    limits = None if band is None else two_numbers("--band", band)
    if step is not None and window is None:
        raise InputError("--step needs --window")
    if across == "trials" and window is not None:
        raise InputError("--window averages over time; leave it out, or give --across time")
    flags = {"--field": field.field, "--dt": dt, "--band": band, "--window": window}
    flags |= {"--across": across, "--seed": seed or None, "--keep-edges": keep_edges or None}
    analysis = _analysis(file, reading, signal, spikes, flags | {"--order-out": order_out})

    def finish(dataset: "Dataset", over_time: "Dataset", draw: Callable[..., "Figure"]) -> None:
        if dataset.sizes["pair"] > 1:
            print(order.summary(over_time, "channels" if analysis == _SIGNALS else "trains"))
            output.write(dataset, file, lambda data: with_order(draw(data), over_time))
        else:  # The order of two is near 1 by chance, and would hide that they lock.
            output.write(dataset, file, draw)
        of_order.write(over_time.assign_attrs(dataset.attrs), file, draw)

    tested = seed if significance else None
    if field.field is not None:
        dataset = fields.to_field(reading.spikes(file), field.signals(field.field, reading), limits)
        print(fields.summary(dataset))
        output.write(dataset, file, field_locking)
        require_a_result(dataset["locking"].isnull(), "pair")
    elif analysis == _SPIKES:
        lag = trains.DEFAULT_DT if dt is None else dt
        dataset, over_time = trains.between_trains(
            reading.spikes(file), lag, window, step, tested, keep_edges
        )
        print(trains.summary(dataset))
        finish(dataset, over_time, train_synchrony)
    else:
        dataset, over_time = channels.between_channels(
            reading.signals(file), limits, across, window, step, tested, keep_edges
        )
        if dropped := dataset.attrs["dropped_edge"]:
            print(f"{dropped:.3g} s at each end are dropped (NaN): the filter rings there")
        print(channels.summary(dataset))
        finish(dataset, over_time, pair_locking)
        require_a_result(dataset["locking"].isnull(), "pair")


def _analysis(
    file: Path, reading: Reading, signal: bool, spikes: bool, flags: Mapping[str, object]
) -> str:
    """Which one the file and the flags ask for. Flags that it has no use for are refused."""
    given = [flag for flag, value in flags.items() if value is not None]
    try:
        is_signal = reading.kind(file, signal, spikes) == "signals"
    except InputError:
        # Where the file allows both readings, a flag that suits only one of them decides.
        is_signal = _FLAGS[_SIGNALS].issuperset(given)
        if signal or spikes or (is_signal and _FLAGS[_SPIKES].issuperset(given)):
            raise
    analysis = _SIGNALS if is_signal else _FIELD if "--field" in given else _SPIKES
    if unused := [flag for flag in given if flag not in _FLAGS[analysis]]:
        other = (
            ""
            if signal or spikes
            else f"; if {file} holds "
            + ("spike times, give --spikes" if is_signal else "samples, give --signal")
        )
        raise InputError(f"{unused[0]} does not apply to {analysis}, so leave it out{other}")
    return analysis
