"""From bytes to lines of text."""

import codecs
import re

from circuitsyn.errors import InputError
from circuitsyn.measurements.limits import MAX_LINES, check_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Lab files are nearly all ASCII, too little for statistics; their unit symbols give the code page away.
_CODE_PAGES = ("cp1252", "cp437", "mac_roman", "cp932", "gbk", "cp949", "cp1253", "cp1251")
_UNIT_SYMBOL = re.compile(r"(?<![^\W\d_])(?:[µμ][AVSsF]|[°º] ?[CK]|℃|[kM]?[ΩΩ]|Δ ?G)(?![^\W\d_])")
# Full-width delimiters and quotation marks stay, as they are text inside a cell.
_PLAIN = {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F) if chr(code) not in ',;|"'}
_PLAIN |= dict.fromkeys(
    ["\u00a0", "\u2009", "\u202f", "\u3000", *map(chr, [*range(1, 9), *range(11, 32)])], " "
)
_PLAIN |= {"\u200b": "", "−": "-"}
_UNUSUAL = re.compile(f"[{''.join(_PLAIN)}]")


def decode_lines(content: bytes, source: str, encoding: str | None) -> tuple[list[str], tuple[str, ...]]:
    """The lines of a file, the last one empty if the file ends with a line break, and any notes."""
    encoding = encoding or _marked_encoding(content)
    notes: tuple[str, ...] = ()
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'--encoding "{encoding}" is unknown. Try utf-8, utf-16 or cp1252.') from None
    except ValueError:
        if encoding:
            raise InputError(
                f"{source}: not {encoding} text, or cut short. Name its encoding with --encoding."
            ) from None
        encoding = _code_page(content)
        text = content.decode(encoding, errors="replace")
        notes = (f"{source}: not UTF-8, so read as {encoding}. If names look wrong, give --encoding.",)
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            f"{source}: this is neither text nor a format that we know. Export it as CSV, or give --encoding."
        )
    text = re.sub(r"\r\r?\n?", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n")
    text = text.replace("\r", "\n")
    check_size(source, text.count("\n"), MAX_LINES, "lines")
    return plain_characters(text).split("\n"), notes


def plain_characters(text: str) -> str:
    """Replace typographic spaces and minus signs, full-width forms and control codes with ASCII."""
    return _UNUSUAL.sub(lambda found: _PLAIN[found[0]], text)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes) -> str:
    sample = b"\n".join(line for line in content[:50_000].splitlines() if not line.isascii())
    return max(_CODE_PAGES, key=lambda page: len(_UNIT_SYMBOL.findall(sample.decode(page, "replace"))))
