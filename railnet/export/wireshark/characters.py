"""Text encodings of one byte a character, as tables for `values.lua`."""

import codecs
from typing import Any

_UNICODE = ("utf-8", "utf-16-be", "utf-16-le", "utf-32-be", "utf-32-le")


def character_set(encoding: str) -> dict[str, Any]:
    """The code point of each byte that differs from Latin-1; False if it is no character."""
    if encoding in _UNICODE:
        return {}
    characters: dict[int, int | bool] = {}
    is_partial = False
    for byte in range(256):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(bytes([byte]))
        except UnicodeError:
            characters[byte] = False
            continue
        if text != chr(byte):
            characters[byte] = len(text) == 1 and ord(text)
            is_partial |= len(text) != 1
    return {"characters": characters, "partial": is_partial or None}
