"""Text from the bytes that editors and spreadsheets save."""

import codecs
import locale
import re
import unicodedata
from collections.abc import Iterable

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}  # last, as UTF-32's mark begins with one
_PAGE_NUMBERS = (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950, 850)
_CODE_PAGES = (*(f"cp{page}" for page in _PAGE_NUMBERS), "mac_roman")
_SAMPLE = 200  # words that are sought anywhere in the text; the others only as whole words


def decode(content: bytes, expected_words: Iterable[str] = ()) -> tuple[str, str | None]:
    """Return the text, with "\\n" for line ends, and the code page if nothing showed which it is.

    A code page leaves no mark in a file, so the one that spells most of `expected_words` is taken, else this
    computer's or the Western one. Raises ValueError, with a cause and a remedy, if the bytes are not text.
    """
    encoding = _unicode_encoding(content)
    guessed = None
    if encoding is None:
        encoding, is_guess = _code_page(content, expected_words)
        guessed = encoding if is_guess else None
    remedy = "Save it again as UTF-8"
    try:
        text = content.decode(encoding, "replace" if guessed else "strict")
    except UnicodeDecodeError as error:
        raise ValueError(f"The file is damaged {encoding.upper()} text at byte {error.start}", remedy) from None
    if "\0" in text:
        raise ValueError("The file is not text", remedy)
    return re.sub(r"\r\r\n|\r\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a"), guessed


def foreign_words(text: str) -> list[str]:
    return [word for word in re.findall(r"\w+", text) if not word.isascii()]


def comparable(text: str) -> str:
    """Return text in the form in which an accent is the same however it was typed."""
    return unicodedata.normalize("NFC", text)


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even = content[:4000:2].count(0)
    odd = content[1:4000:2].count(0)
    if max(even, odd) > min(len(content), 4000) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(content: bytes, expected_words: Iterable[str]) -> tuple[str, bool]:
    words = [word for word in expected_words if not word.isascii()]
    local = locale.getencoding().lower()
    best = local if local in _CODE_PAGES else _CODE_PAGES[0]
    best_count = 0
    for page in _CODE_PAGES if words else ():
        try:
            text = content.decode(page)
        except UnicodeDecodeError:
            continue
        count = sum(word in text for word in words[:_SAMPLE]) + len(set(foreign_words(text)).intersection(words))
        if count > best_count:
            best = page
            best_count = count
    return best, best_count == 0
