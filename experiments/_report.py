"""The table of claims over all saved runs, and its copy in the docs."""

import re
from pathlib import Path

from ._claims import table
from ._study import saved_claims, scripts

DOCS_PAGE = Path(__file__).parent.parent / "docs" / "reproductions.md"


def _studies() -> list[str]:
    return sorted({script.partition(".")[0] for script in scripts()})


def write_claims(out: Path, *, quick: bool) -> Path:
    """Write the claims of every script that has been run into `out`, as claims.md."""
    sections = ["# Claims" + (" at reduced size" if quick else "")]
    for script in scripts():
        claims = saved_claims(script, out, quick=quick)
        sections += [f"## {script}", "Not run." if claims is None else table(claims)]
    path = out / "claims.md"
    path.write_text("\n\n".join(sections) + "\n", encoding="utf-8")
    return path


def update_docs(out: Path, page: Path = DOCS_PAGE) -> list[str]:
    """Refresh the tables and pictures of the studies that have run in full, and say what was done.

    A study's table stands between `<!-- claims: STUDY -->` and `<!-- end -->`. A picture linked
    as `images/STUDY-NAME.png` is a copy of that study's NAME.png.
    """
    text, notes = page.read_text(encoding="utf-8"), []
    for study in _studies():
        runs = {script: saved_claims(script, out) for script in scripts(study)}
        place = re.search(rf"<!-- claims: {study} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if missing := [script for script, claims in runs.items() if claims is None]:
            notes.append(f"{study}: left as it is; {out} has no full run of {', '.join(missing)}")
        elif place is None:
            notes.append(f"{study}: {page.name} lacks <!-- claims: {study} --> and <!-- end -->")
        else:
            rows = table([claim for claims in runs.values() for claim in claims or []])
            text = f"{text[: place.start(1)]}\n{rows}\n\n{text[place.end(1) :]}"
            for link, name in re.findall(rf"\((images/{study}-([\w-]+\.png))\)", text):
                _copy_small(out / study / name, page.parent / link)
            notes.append(f"{study}: updated")
    page.write_text(text, encoding="utf-8")
    return notes


def _copy_small(source: Path, target: Path) -> None:
    from PIL import Image

    target.parent.mkdir(exist_ok=True)
    with Image.open(source) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        small.save(target, optimize=True)
