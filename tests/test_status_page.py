import re
from pathlib import Path

import jaxneuro as jn

PAGE = Path(__file__).parent.parent / "docs" / "statuses.md"


def test_every_status_has_one_row_with_its_code_its_meaning_and_a_cure():
    rows = re.findall(r"(?m)^\| (\d+) \| `(\w+)` \| [^|]+ \| [^|]+ \|", PAGE.read_text())
    listed = sorted((int(code), name) for code, name in rows)
    assert listed == sorted((status.value, status.name) for status in jn.Status)
