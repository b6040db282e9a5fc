"""Keep a footnote's raised digits from joining the number or the label before them."""

import re
from collections.abc import Iterable

_FOOTNOTE = re.compile(r"[ (\[]*\d[\d ,()\[\]/]*")
_RICH_TEXT = re.compile(rb"<((?:\w+:)?(?:si|is))>.*?</\1>", re.DOTALL)
_RUN = re.compile(rb"(<(?:\w+:)?r>.*?<(?:\w+:)?t(?: [^<>]*)?>)([^<]*)", re.DOTALL)


def marked(runs: Iterable[tuple[str, bool]]) -> list[str]:
    """Put a * for the footnotes among a cell's runs of text, each of which may be raised.

    Raised letters stay, as in "1st", and so does the number with which a footnote begins.
    """
    texts: list[str] = []
    for text, is_raised in runs:
        is_mark = is_raised and _FOOTNOTE.fullmatch(text) and "".join(texts).strip()
        texts.append("*" if is_mark else text)
    return texts


def marked_in_xlsx(xml: bytes) -> bytes:
    """Rewrite the rich text in a part of an xlsx file."""

    def rewrite(cell: re.Match[bytes]) -> bytes:
        runs = [(text.decode(), b"superscript" in tags) for tags, text in _RUN.findall(cell[0])]
        texts = iter(marked(runs))
        return _RUN.sub(lambda run: run[1] + next(texts).encode(), cell[0])

    return _RICH_TEXT.sub(rewrite, xml) if b"superscript" in xml else xml
