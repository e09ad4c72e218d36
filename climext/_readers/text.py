"""Bytes to text, however the file was saved."""

import codecs

_EXCERPT_LENGTH = 40


def decode(content: bytes) -> str:
    """The text of a file or of its head, with plain line ends and no byte-order mark."""
    text = _decode(content).replace("\ufeff", "").rstrip("\x1a")  # DOS's end-of-file mark
    return text.replace("\r\n", "\n").replace("\r", "\n")


def excerpt(text: str) -> str:
    """A file's text, made fit for a one-line message."""
    return repr(text if len(text) <= _EXCERPT_LENGTH else text[:_EXCERPT_LENGTH] + "…")


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    head = content[:200]
    for zeros, others, order in ((head[1::2], head[::2], "le"), (head[::2], head[1::2], "be")):
        # UTF-16 without a mark: in Latin script, nearly every other byte is zero.
        if zeros.count(0) > 0.8 * len(zeros) > 0 and 0 not in others:
            return content.decode(f"utf-16-{order}", errors="replace")
    try:
        # Incremental, because a head may end inside a character.
        return codecs.getincrementaldecoder("utf-8")().decode(content)
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
