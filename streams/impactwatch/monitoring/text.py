"""Keeps text from records as text, wherever it is shown."""


def printable(text: str) -> str:
    r"""The text on one line, with control and direction characters spelled out.

    >>> print(printable("Zürich\x1b[2J\n"))
    Zürich\x1b[2J\n
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
