"""Finding the scripts, running one, and keeping what it produces."""

import dataclasses
import importlib
import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import jaxneuro as jn

from ._claims import Claim, judge

Size = TypeVar("Size")


class Study:
    """What a script's `run` is given: the size to work at, and a place for its results."""

    def __init__(self, folder: Path, *, quick: bool = False) -> None:
        self.folder = folder
        self.quick = quick
        self.claims: list[Claim] = []
        self._figures: dict[str, Any] = {}

    def size(self, full: Size, *, quick: Size) -> Size:
        """One value for the full study and another for a quick run."""
        return quick if self.quick else full

    def claim(
        self,
        where: str,
        what: str,
        *,
        ours: Any,
        stated: Any = None,
        reference: Any = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        """Add a row to the table of claims.

        `ours` is a number, a word, a truth value, or an array of them with one of `labels` for
        each case. `stated` (by the publication) and `reference` (from an independent program) are
        each `near`, `above`, `below`, `between`, `rising` or `falling`, or a value to be equalled.
        """
        self.claims.append(judge(where, what, ours, stated, reference, labels))

    def axes(self, name: str, rows: int = 1, columns: int = 1, **options: Any) -> Any:
        """The axes of a new figure, as from `subplots`. It is saved as NAME.png at the end."""
        from matplotlib.figure import Figure

        size = options.pop("figsize", (1 + 3.2 * columns, 0.6 + 2.4 * rows))
        figure = self._figures[name] = Figure(figsize=size, layout="constrained")
        return figure.subplots(rows, columns, **options)

    def save(self, name: str, result: Any) -> None:
        """Write a matplotlib figure as NAME.png, or an xarray Dataset as NAME.nc."""
        self.folder.mkdir(parents=True, exist_ok=True)
        if hasattr(result, "savefig"):
            result.savefig(self.folder / f"{name}.png", dpi=100)
        else:
            jn.io.save(result, self.folder / f"{name}.nc")


def scripts(name: str | None = None) -> list[str]:
    """Every script as `study.script`, or those that a study's or a script's name selects."""
    paths = sorted(Path(__file__).parent.glob("[!_.]*/[!_.]*.py"))
    found = [f"{path.parent.name}.{path.stem}" for path in paths]
    chosen = [script for script in found if name in (None, script, script.partition(".")[0])]
    if not chosen:
        studies = sorted({path.parent.name for path in paths})
        raise jn.InputError(f"no study {name!r}; choose from {', '.join(studies + found)}")
    return chosen


def run_script(script: str, out: Path, *, quick: bool = False) -> list[Claim]:
    """Run `study.script`, write its results under `out/study`, and return its claims."""
    record = _record(script, out)
    record.parent.mkdir(parents=True, exist_ok=True)
    module = importlib.import_module(f"{__package__}.{script}")
    record.unlink(missing_ok=True)  # or a run that fails would leave the last one's verdicts
    study, start = Study(record.parent, quick=quick), time.perf_counter()
    module.run(study)
    for name, figure in study._figures.items():
        study.save(name, figure)
    claims = [dataclasses.asdict(claim) for claim in study.claims]
    saved = {"quick": quick, "seconds": round(time.perf_counter() - start, 1), "claims": claims}
    record.write_text(json.dumps(saved, indent=1, ensure_ascii=False), encoding="utf-8")
    return study.claims


def saved_claims(script: str, out: Path, *, quick: bool = False) -> list[Claim] | None:
    """The claims of the script's last run, or None if it has not finished one of that size."""
    record = _record(script, out)
    if not record.exists():
        return None
    saved = json.loads(record.read_text(encoding="utf-8"))
    return [Claim(**claim) for claim in saved["claims"]] if saved["quick"] == quick else None


def _record(script: str, out: Path) -> Path:
    study, _, name = script.partition(".")
    return out / study / f"{name}.claims.json"
