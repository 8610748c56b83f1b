"""CSV text that a spreadsheet shows as text, and never runs as a formula.

Text that starts with a formula character gets a leading apostrophe. So does such text behind any
number of apostrophes, which makes the mapping reversible. Other text, `'t Zand` too, is unchanged.

A spreadsheet that splits at semicolons or tabs overlooks the quotes of a file with commas, so a
cell may also start behind one of those, or behind a line break. The same holds there.
"""

import re

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_INNER_FORMULA = re.compile(r"""(?<=[;\t\r\n])(?=['"]*[-=+@])""")
_INNER_ESCAPE = re.compile(r"""(?<=[;\t\r\n])'(?=['"]*[-=+@])""")


def escape_cell(text: str) -> str:
    text = _INNER_FORMULA.sub("'", text)
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA_STARTS) else text


def unescape_cell(text: str) -> str:
    escaped = text.startswith("'") and text.lstrip("'").startswith(_FORMULA_STARTS)
    return _INNER_ESCAPE.sub("", text[1:] if escaped else text)
