"""CSV text that a spreadsheet shows as text, and never runs as a formula.

Text that starts with a formula character gets a leading apostrophe. So does such text behind any
number of apostrophes, which makes the mapping reversible. Other text, `'t Zand` too, is unchanged.
"""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def escape_cell(text: str) -> str:
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA_STARTS) else text


def unescape_cell(text: str) -> str:
    escaped = text.startswith("'") and text.lstrip("'").startswith(_FORMULA_STARTS)
    return text[1:] if escaped else text
