"""`python -m tools.record_release COMMIT`: write down what a release must keep, once."""

import json
import sys
from pathlib import Path
from typing import Any

from .promises import promises
from .seeded import CASES, values

RELEASES = Path(__file__).parent.parent / "tests" / "releases"


def record(commit: str) -> None:
    """Of the jaxneuro that is imported. A record that exists is never written again."""
    folder = RELEASES / commit
    if folder.exists():
        raise SystemExit(f"{commit} is recorded already, and a release's record never changes")
    documents = {"surface": promises(), "seeded": {case: values(case) for case in CASES}}
    folder.mkdir()
    for name, document in documents.items():
        (folder / f"{name}.json").write_text(_a_line_each(document), encoding="utf-8")


def _a_line_each(document: dict[str, Any]) -> str:
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


if __name__ == "__main__":
    record(sys.argv[1])
