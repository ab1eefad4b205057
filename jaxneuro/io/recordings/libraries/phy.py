"""A folder of Kilosort or Phy, through Neo. Its params.py is never run."""

import dataclasses
import re
import tempfile
from pathlib import Path

import numpy as np

from ....core.errors import InputError
from ..streams import Contents
from .edf import alias
from .neo_files import raw_reader, trains_of


def read_phy(path: Path) -> Contents:
    """Where params.py gives no plain sample_rate, the times stay in samples."""
    settings = (path / "params.py").read_text("latin-1") if (path / "params.py").exists() else ""
    stated = re.search(r"^\s*sample_rate\s*=\s*([\d.eE+]+)\s*(#.*)?$", settings, re.MULTILINE)
    if not 0 < (rate := float(stated[1]) if stated else 1.0) < np.inf:
        raise InputError(f"{path / 'params.py'} gives sample_rate as {rate:g}; it must be positive")
    owners = path / "spike_clusters.npy"
    owners = owners if owners.is_file() else path / "spike_templates.npy"
    times = path / "spike_times.npy"
    ticks, clusters = (np.load(f, mmap_mode="r", allow_pickle=False) for f in (times, owners))
    if ticks.size != clusters.size or not ticks.size:
        raise InputError(f"{times} has {ticks.size} spikes, and {owners.name} {clusters.size}")
    if ticks.dtype.kind == "f" and (ticks % 1).any():
        raise InputError(f"{times} must count samples, but it holds fractions")
    # Neo trips over a blank in params.py's paths and over any other table in the folder, so it is
    # shown a folder with only what it needs.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "params.py").write_text(f"sample_rate = {rate!r}\n")
        alias(times, folder / times.name)
        alias(owners, folder / "spike_templates.npy")
        reader = raw_reader("PhyRawIO", folder)
    labels, groups = reader.header["spike_channels"]["id"].tolist(), _groups(path)
    (units,) = trains_of(reader, labels)
    units.unit = "s" if stated else "samples"
    units.noise = [label for label in labels if groups.get(label) == "noise"]
    found = [units]
    for group in sorted({groups[label] for label in labels if groups.get(label)} - {"units"}):
        rows = [row for row, label in enumerate(labels) if groups.get(label) == group]
        found.append(
            dataclasses.replace(
                units,
                name=group,
                labels=[labels[row] for row in rows],
                read=lambda index, rows=rows: units.read(rows[index]),
                is_default=False,
                noise=(),
            )
        )
    return Contents(str(path), "Kilosort or Phy", trains=found)


def _groups(path: Path) -> dict[str, str]:
    """Each cluster's label: the curator's, or else Kilosort's."""
    for name in ("cluster_group.tsv", "cluster_groups.csv", "cluster_KSLabel.tsv"):
        if (path / name).is_file():
            lines = (path / name).read_text("latin-1").splitlines()[1:]
            if rows := [cells for line in lines if len(cells := re.split(r"[\t,]", line)) > 1]:
                return {cells[0].strip(): cells[1].strip() for cells in rows}
    return {}
