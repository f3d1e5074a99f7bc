"""Which encoding a text file is in."""

import codecs
import re
from collections.abc import Sequence

from .._errors import CommandError
from .._text import fold, quoted

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What spreadsheets write on Windows and old Macs. Of equally likely ones, the first is taken.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1254"),
    *("cp1255", "cp1256", "cp1257", "cp874", "mac_roman", "cp850"),
)
_FIELD = re.compile(rb'[^\t\n\r,;"]+')
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
# What other code pages look like as cp1252: runs of accents, and symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[A-Za-zÀ-ÿ][ƒˆ‰‡†ŸŽ¹³¼¾¿¥£¯ð][A-Za-zÀ-ÿ]|[a-z][À-ÞŠŽ][a-z]"
)
_SAMPLE_BYTES = 200_000


def as_utf8(data: bytes, given: str | None, expected: Sequence[str], notes: list[str]) -> bytes:
    """The text in UTF-8: the very same object, if that is what it is in already."""
    encoding = _find_encoding(data, given, expected, notes)
    return data if encoding == "utf-8" else data.decode(encoding).encode("utf-8", "replace")


def may_be_utf8(head: bytes, given: str | None) -> bool:
    """Whether nothing in a file's first bytes speaks against UTF-8 text."""
    return (given or _marked(head) or "utf-8") == "utf-8" and not _BINARY.search(head)


def _find_encoding(
    data: bytes, given: str | None, expected: Sequence[str], notes: list[str]
) -> str:
    """An encoding that decodes all of `data`. A guess is reported in `notes`."""
    encoding = given or _marked(data)
    if encoding is None:
        head = data[:4096]
        if len(_BINARY.findall(head)) > len(head) / 20:
            raise CommandError(
                "The file is not a table: it is not text, xlsx, xls or Parquet. "
                "If it is text, name its encoding with --encoding."
            )
        if _decodes(data, "utf-8"):
            return "utf-8"
        encoding = _guess_code_page(data, expected, notes)
    try:
        data.decode(encoding)
    except LookupError:
        raise CommandError(
            f"--encoding {encoding} is not a known encoding. Examples: utf-8, cp1252, shift_jis."
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise CommandError(
            f"Line {line} is not valid {encoding} text. Name the file's encoding with --encoding "
            "or, if it mixes two, retype that line."
        ) from None
    return encoding


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte beside every digit and separator.
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _guess_code_page(data: bytes, expected: Sequence[str], notes: list[str]) -> str:
    """Code pages agree on digits and separators, so a wrong guess only misspells labels."""
    from charset_normalizer import from_bytes

    # A table is mostly digits, which would drown the few words that tell code pages apart.
    first = _HIGH_BYTE.search(data)
    start = data.rfind(b"\n", 0, first.start() if first else 0) + 1
    fields = _FIELD.findall(data[start : start + _SAMPLE_BYTES])
    if start + _SAMPLE_BYTES < len(data):
        fields.pop()  # it may end in half a character
    sample = b"\n".join(dict.fromkeys(field for field in fields if not field.isascii()))

    forced = sample.decode("utf-8", "replace")
    broken = forced.count("\ufffd")
    if sum(not letter.isascii() for letter in forced) >= 3 * broken:
        return "utf-8"  # damaged UTF-8: the caller names the line

    pages = [page for page in _CODE_PAGES if _decodes(sample, page)]
    likelihood = {}
    for page in pages:
        match = from_bytes(sample, cp_isolation=[page], threshold=1.0).best()
        likelihood[page] = -round(match.chaos, 1) if match else -1.0
    # Statistics need more than a few words, and by far the most files are Western European.
    if "cp1252" in pages and not _NOT_WESTERN.search(sample.decode("cp1252")):
        likelihood["cp1252"] = 1.0
    wanted = {fold(name) for name in expected}

    def merit(page: str) -> tuple[int, float]:
        return len(wanted.intersection(map(fold, sample.decode(page).split("\n")))), likelihood[
            page
        ]

    ranked = sorted(pages, key=merit, reverse=True)
    page = next(page for page in ranked if _decodes(data, page))  # cp850 decodes anything
    example = max(sample.split(b"\n")[:20], key=lambda field: len(_HIGH_BYTE.findall(field)))
    spelling = example.decode(page)
    rivals = [other for other in ranked if example.decode(other) != spelling]
    rival = f" ({rivals[0]} gives {quoted(example.decode(rivals[0]), 40)})" if rivals else ""
    notes.append(
        f"The file is not UTF-8, and was read as {page}. If {quoted(spelling, 40)} looks wrong, "
        f"name the code page with --encoding{rival}."
    )
    return page
