"""What the readers of tables and of .ode files share about text."""

import codecs

# UTF-32 is tried first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDERS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def marked_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark says so."""
    return next((name for name, marks in _BYTE_ORDERS.items() if data.startswith(marks)), None)
