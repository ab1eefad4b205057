"""`jaxneuro imaging`: the synchrony pipeline on a movie."""

from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter

from ... import io, measures
from ...core.errors import InputError
from ...plot.measures import imaging_overview
from ..readouts import of_movie, of_times
from ..recordings import (
    FileArgument,
    LayoutOption,
    Output,
    RateOption,
    TimeUnitOption,
    VariablesOption,
    in_samples,
    listed,
    two_numbers,
)


def imaging(
    file: FileArgument,
    /,
    *,
    reference: Annotated[str, Parameter(help="`ROW,COLUMN` of the reference pixel, from 0.")],
    rate: RateOption = None,
    baseline: Annotated[
        str | None, Parameter(help="`START:END` in seconds of a stretch before the event.")
    ] = None,
    triggers: Annotated[
        list[Path] | None,
        Parameter(help="A file of an artefact's times. Repeat it: heartbeats, then breaths."),
    ] = None,
    time_unit: TimeUnitOption = None,
    band: Annotated[str, Parameter(help="`LOW:HIGH` in Hz.")] = "1:10",
    window: Annotated[
        float | None, Parameter(help="The sliding window in seconds; by default 1,000 frames.")
    ] = None,
    step: Annotated[
        float | None, Parameter(help="Seconds between windows; by default a tenth of one.")
    ] = None,
    threshold: Annotated[
        float, Parameter(help="How far above its baseline a seizing pixel's spectral peaks are.")
    ] = 1.5,
    degree: Annotated[int, Parameter(help="The degree of the polynomial drift.")] = 10,
    high_pass: Annotated[float, Parameter(help="The filter's edge in Hz; 0 for none.")] = 0.2,
    smooth: Annotated[int, Parameter(help="The side of the averaged square of pixels.")] = 3,
    variables: VariablesOption = None,
    layout: LayoutOption = None,
    output: Output | None = None,
) -> None:
    """Clean a movie, then map its locking to a reference pixel and its seizure area.

    A .csv gets one row for each window. The maps need .nc or .zarr.
    """
    output = output or Output()
    output.check(file, *(triggers or []))
    row, column = two_numbers("--reference", reference)
    if not (row.is_integer() and column.is_integer()):
        raise InputError(f"--reference takes whole numbers; got {reference!r}")
    movie = io.read_movie(file, rate=rate, variables=listed(variables), layout=layout)
    print(of_movie(file, movie))
    artefacts = [x for path in triggers or [] for x in _triggers(path, time_unit, movie.rate)]
    frames = 1000 if window is None else in_samples("--window", window, movie.rate)
    dataset = measures.imaging_synchrony(
        movie.frames,
        reference=(int(row), int(column)),
        rate=movie.rate,
        baseline=None if baseline is None else two_numbers("--baseline", baseline),
        triggers=artefacts,
        band=two_numbers("--band", band),
        window=frames,
        step=max(1, frames // 10) if step is None else in_samples("--step", step, movie.rate),
        threshold=threshold,
        degree=degree,
        high_pass=high_pass or None,
        smooth=smooth,
    )
    for name in ("mean_locking", "seizure_area"):
        if name in dataset:
            each = dataset[name]
            print(f"{name}: {each.min():.4g} to {each.max():.4g}, highest at {each.idxmax():.4g} s")
    for name in ("peak_before", "peak_after"):
        if name in dataset:
            print(f"{name}: {dataset[name]:.4g}")
    is_table = output.out is not None and output.out.suffix.lower() == ".csv"
    series = dataset.drop_dims(["row", "column", "time", "phase_time"])
    output.write(series if is_table else dataset, file, lambda _: imaging_overview(dataset))


def _triggers(path: Path, time_unit: str | None, frame_rate: float) -> list[np.ndarray]:
    """Times in samples count the movie's frames, unless their file states a rate of its own."""
    from ...io.recordings.spikes import UnknownRate

    try:
        trains = io.read_spikes(path, time_unit=time_unit)
    except UnknownRate:
        trains = io.read_spikes(path, time_unit=time_unit, rate=frame_rate)
    print(of_times(path, trains))
    return [train[np.isfinite(train)] for train in trains.values]
