"""The layout of delimited text: its delimiter, and which lines are titles, headers, data and footers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

from circuitsyn.measurements.cells import Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.limits import MAX_CELLS, MAX_TABLES, check_size
from circuitsyn.measurements.names import quantity_of, split_title
from circuitsyn.measurements.numbers import NO_READING, NUMBER, is_number, setting_value
from circuitsyn.measurements.table import quoted
from circuitsyn.measurements.units import SURELY_KELVIN, is_unit

_COMMENT = re.compile(r'\s*"?(?:#(?![A-Z/0]{3,5}!?(?:\W|$))|%|!|//)+\s*')
_SETTING = re.compile(r"([^\W\d][\w .()\[\]°]{0,40}?) ?[=:] ?([^=:,;\t]+?)(?=$|[,;\t] ?(?!\d)| \w+ ?[=:])")
_SUMMARY = re.compile(
    r"(grand )?(total|sum|mean|average|avg|median|min|max|std|stdev|count)\b.{0,12}", re.IGNORECASE
)


@dataclass
class Block:
    indices: list[int]
    rows: list[list[str]]
    headings: list[Heading] = field(default_factory=list)
    constants: dict[str, float | str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    title_note: str = ""
    """Shown if the block ends up without a heading."""
    upper_note: str = ""


def filled_width(row: Sequence[str]) -> int:
    return next((width for width in range(len(row), 0, -1) if row[width - 1]), 0)


def find_delimiter(document: Document) -> str:
    """As `Document.split` takes it."""
    if document.options.delimiter:
        return document.options.delimiter
    if declared := re.match(r'"?sep=([,;|\t])', document.head, re.IGNORECASE):
        return declared[1]
    lines = document.lines
    spread = {*range(0, len(lines), len(lines) // 100 + 1), *range(min(len(lines), 20))}
    sample = [i for i in spread if re.search(r"\d", lines[i]) and not _COMMENT.match(lines[i])]

    def numeric_share(delimiter: str) -> float:
        rows = [document.split(index, delimiter)[:50] for index in sample]
        rows = [[cell for cell in row if cell] for row in rows if len(row) > 1 or not delimiter]
        return sum(sum(map(is_number, row)) / len(row) for row in rows if row)

    shares = {delimiter: numeric_share(delimiter) for delimiter in (";", "|", "\t", ",", " ", "")}
    if document.options.decimal == "," and not any('"' in lines[i] or ", " in lines[i] for i in sample):
        del shares[","]
    # A number may hold a comma or a space, but never one of these.
    for delimiter in ";|\t":
        padding = delimiter == "\t" and any(",\t" in lines[index] for index in sample)
        if shares[delimiter] > max(shares.values()) / 3 and not padding:
            mixed = delimiter == "\t" and shares[" "] > 1.2 * shares["\t"]
            return " " if mixed else delimiter
    if shares.get(",", 0) > shares[" "] / 3 and any(re.search(r",[^\d]|[^\d],", lines[i]) for i in sample):
        shares[" "] *= 0.4 if shares.get(",", 0) > 0.6 * shares[" "] else 1
    # A short row must not turn two columns into one of decimal commas or digit groups.
    shares[""] *= 0.6
    return max(shares, key=lambda delimiter: shares[delimiter])


def find_blocks(document: Document, delimiter: str, stop: int) -> list[Block]:
    """The blocks of data among the first `stop` lines."""
    blocks: list[Block] = []
    above: list[int] = []
    for is_data, run in groupby(_classified(document, delimiter, stop), key=lambda line: line[2]):
        indices, rows = [], []
        for index, row, _ in run:
            indices.append(index)
            rows.append(row)
        header = _header_cells(document, delimiter, above[-1], filled_width(rows[-1])) if above else []
        at_end = stop < len(document.lines) and indices[-1] == stop - 1
        start = _preamble_length(header, rows, bool(blocks), at_end, delimiter) if is_data else len(rows)
        above += indices[:start]
        if start < len(rows):
            end = len(rows) - _footer_length(rows[start:])
            _add_block(document, delimiter, blocks, above, Block(indices[start:end], rows[start:end]))
            check_size(document.source, len(blocks), MAX_TABLES, "tables")
            above = indices[end:]
    for block in blocks:
        while _SUMMARY.fullmatch(block.rows[-1][0]) and not _SUMMARY.fullmatch(block.rows[0][0]):
            block.rows.pop()
            _note_skipped(document, block, block.indices.pop())
    for index in above[:200] if blocks else ():
        settings = _settings(document, delimiter, [index])
        if not (settings or _COMMENT.match(document.lines[index]) or blocks[-1].notes):
            _note_skipped(document, blocks[-1], index)
        for block in blocks if len(blocks) < 1000 else ():
            block.constants = settings | block.constants
    return blocks


def _footer_length(rows: list[list[str]]) -> int:
    """How many of the last rows are lines such as `V_DS =, 0.5` under columns of numbers."""
    if not _starts_with_value(rows[0]):
        return 0

    def is_setting(row: list[str]) -> bool:
        named = bool(re.match(r"[^\W\d]", row[0])) and not _starts_with_value(row)
        return named and not _SUMMARY.fullmatch(row[0]) and sum(map(is_number, row)) == 1

    return next(count for count, row in enumerate(reversed(rows)) if not is_setting(row))


def _note_skipped(document: Document, block: Block, index: int) -> None:
    text = quoted(document.lines[index].strip())
    block.notes.append(str(document.error(index, f"left out {text}, which follows the data.")))


def _classified(document: Document, delimiter: str, stop: int) -> Iterator[tuple[int, list[str], bool]]:
    """Each line that is not blank: its index, its cells, and whether it may be data."""
    after_data, cells = False, 0
    for index in range(stop):
        row = document.split(index, delimiter)
        cells += len(row)
        check_size(document.source, cells, MAX_CELLS, "cells")
        if not any(row):
            continue
        if _COMMENT.match(document.lines[index]):
            after_data = False
        elif after_data and NUMBER.fullmatch(row[0]):
            pass  # `2M` is a bad cell, not a footer
        elif not all(cell.lower() in NO_READING for cell in row):
            after_data = any(map(is_number, row)) and not (delimiter == " " and row[1:2] in (["="], [":"]))
        else:
            after_data = after_data or not any(is_unit(cell) or "-" in cell for cell in row)
        yield index, row, after_data


def _preamble_length(
    header: list[str], rows: list[list[str]], later: bool, at_end: bool, delimiter: str
) -> int:
    """How many of these rows are really lines such as `Points,101` or a header such as `V,0.1,0.2`."""
    labelled = next((n for n, row in enumerate(rows) if _starts_with_value(row)), len(rows))
    if not labelled:
        return 0
    fits = len(header) >= max(2, *map(filled_width, rows[:50]))
    if labelled < len(rows):
        is_stray = (fits or later) and filled_width(rows[0]) == filled_width(rows[labelled])
        return 0 if is_stray or labelled > 200 else labelled
    if at_end or (fits and (len(header) > 2 or split_title(header[1])[1])):
        return 0
    is_settings = len({row[0] for row in rows}) == len(rows) and (
        delimiter == " " or all(sum(map(is_number, row)) < 3 for row in rows)
    )
    return len(rows) if is_settings else 0


def _starts_with_value(row: list[str]) -> bool:
    return (
        is_number(row[0]) or row[0].lower() in NO_READING or bool(re.match(r"\d+[-/:.]\d+[-/:.]\d", row[0]))
    )


def _names_a_quantity(title: str) -> bool:
    name, unit = split_title(title)
    return bool(unit or quantity_of(name))


def _names_a_column(title: str) -> bool:
    counter = re.search(r"pulse|cycle|index|point|^n$|^#$", title, re.IGNORECASE)
    return "=" not in title and (bool(counter) or _names_a_quantity(title) or is_unit(title.strip("()[]")))


def _add_block(
    document: Document, delimiter: str, blocks: list[Block], above: list[int], block: Block
) -> None:
    width = max(map(filled_width, block.rows[:50]))
    usual_width = sorted(map(filled_width, block.rows[:50]))[len(block.rows[:50]) // 2]
    block.headings, titles = _header(document, delimiter, above, block, usual_width, width)
    block.constants = _settings(document, delimiter, titles)
    if blocks:
        previous = blocks[-1]
        names = [heading.name for heading in block.headings]
        repeated = names == [heading.name for heading in previous.headings]
        set_apart = bool(above) and above[0] > previous.indices[-1] + 1
        if not (names and (repeated or set_apart or any(_names_a_quantity(h.title) for h in block.headings))):
            block.constants = _settings(document, delimiter, above)
            stray = [index for index in above if not _COMMENT.match(document.lines[index])]
            sets_a_number = any(isinstance(value, float) for value in block.constants.values())
            if stray and not sets_a_number and not set_apart:
                text = quoted(document.lines[stray[0]].strip())
                raise document.error(
                    stray[0], f"{text} is text among the numbers. Delete it, or start it with #."
                )
            block.headings = previous.headings
            if not block.constants and not stray:
                previous.indices += block.indices
                previous.rows += block.rows
                return
        block.constants = previous.constants | block.constants
    blocks.append(block)


def _header(
    document: Document, delimiter: str, above: list[int], block: Block, usual_width: int, width: int
) -> tuple[list[Heading], list[int]]:
    """The headings just above a block, and the lines above those."""
    titles = [index for index in above if re.search(r"[^\s,;|#=_*+-]", document.lines[index])]
    rows = {index: _header_cells(document, delimiter, index, width) for index in titles[-6:]}
    remarks = []
    # Remarks may lie between the header and the data.
    while len(rows) > 1 and _is_remark(document, titles[-1], rows[titles[-1]], usual_width):
        remarks.append(titles.pop())
        del rows[remarks[-1]]
    if not rows:
        return [], above
    # Origin writes a row of comments below the names and the units.
    if len(rows) > 1 and _is_comment_row(rows[titles[-1]], rows[titles[-2]]):
        del rows[titles.pop()]
    units: list[str] = []
    if len(rows) > 1 and _is_unit_row(rows[titles[-1]], rows[titles[-2]]):
        units = [cell.strip("()[]{} ") for cell in rows[titles.pop()]]
    index = titles.pop()
    names = rows[index]
    if _is_remark(document, index, names, usual_width):
        _check_title(document, delimiter, index, names, block)
        _note_title(document, index, block)
        return [], above
    if len(names) == 2 and is_number(names[1]) and not _names_a_quantity(names[0]):
        return [], above
    if delimiter == " " and len(names) == sum(not is_unit(cell) for cell in block.rows[0]) < usual_width:
        remaining = iter(names)  # `8.7 pA` is two cells under one name
        names = ["" if is_unit(cell) else next(remaining) for cell in block.rows[0]]
    if delimiter == " " and len(names) != usual_width:
        if (
            not document.options.names
            and any(map(_names_a_quantity, names))
            and len(names) <= 3 * width
            and not _SETTING.search(" ".join(names))
        ):
            mend = "Put quotation marks around names that hold spaces, or start a title with #."
            raise document.error(index, f"{len(names)} names stand above {usual_width} columns. {mend}")
        _note_title(document, index, block)
        return [], above
    if titles and len(upper := rows.get(titles[-1], [])) == len(names) > 2 and all(upper):
        text = quoted(document.lines[titles[-1]].strip())
        mend = "If it tells the columns apart, choose among them with --y, or give --names."
        block.upper_note = str(document.error(titles[-1], f"left out {text}, above the heading. {mend}"))
    # A spreadsheet's unnamed last column is still a column.
    spare = min(width, len(document.split(index, delimiter))) - len(names)
    pairs = zip_longest(names + [""] * spare, units[: len(names)], fillvalue="")
    return [
        Heading.parse(name, "" if unit in ("-", "1", "#") else unit) for name, unit in pairs
    ], titles + remarks


def _note_title(document: Document, index: int, block: Block) -> None:
    """Say so if the line above a block without a heading may have been meant as one."""
    line = document.lines[index].strip()
    if not (document.options.names or _SETTING.search(line[:400])) and re.search(
        r"[^\W\d].*[\s,;|]", line[:400]
    ):
        mend = "If it names the columns, give them with --names."
        block.title_note = str(
            document.error(index, f"took {quoted(line)} as a title, not a heading. {mend}")
        )


def _is_remark(document: Document, index: int, cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if _COMMENT.match(document.lines[index]) and len(cells) < width:
        return True
    if len(filled) == 1 and width > 1:
        return len(cells) < width and not is_unit(filled[0].strip("()[]"))
    return (
        all("=" in cell and not _names_a_quantity(cell.split("=")[0][:-2]) for cell in filled)
        and len(cells) < width
    )


def _check_title(document: Document, delimiter: str, index: int, cells: list[str], block: Block) -> None:
    """One name above `1,5` may be a column with decimal commas, not a title above two columns."""
    if delimiter != "," or document.options.decimal or document.options.delimiter:
        return
    pairs = all(re.fullmatch(r"[+-]?\d+(,\d[^.,]*)?", ",".join(row)) for row in block.rows[:50])
    if pairs and len(cells) == 1 and not _SETTING.search(cells[0]):
        mend = "Give --decimal comma for one column, or --delimiter comma for two."
        raise document.error(block.indices[0], f"the comma may be a decimal mark. {mend}")


def _is_comment_row(cells: list[str], upper: list[str]) -> bool:
    def telling(cell: str) -> bool:
        return is_unit(cell.strip("()[]{} ")) or _names_a_quantity(cell)

    return len(upper) >= max(len(cells), 2) and all(map(telling, upper)) and not any(map(telling, cells))


def _is_unit_row(cells: list[str], upper: list[str]) -> bool:
    filled = [cell.strip("()[]{} ") for cell in cells if cell]
    known = sum(is_unit(cell) or cell in ("C", "-") for cell in filled)
    if sum(map(bool, upper)) < len(filled) or len(upper) < len(cells) or not known:
        return False
    # `V,I` under a title is a header, though V is also a unit.
    return all(is_unit(cell) or not (_names_a_quantity(cell) or len(cell) > 10) for cell in filled) and (
        known > len(filled) / 2 or any(map(_names_a_quantity, upper))
    )


def _header_cells(document: Document, delimiter: str, index: int, width: int) -> list[str]:
    line = document.lines[index]
    if (mark := _COMMENT.match(line)) and '"' not in mark[0] and not re.match(r"\s*#[,;\t]", line):
        line = line[mark.end() :]
    cells = Document(document.source, [line]).split(0, delimiter)
    if delimiter == " ":
        for pattern in (r"\s+(?![(\[])", r"\s{2,}|\t", r"(?<=[)\]])\s+", r"\s*[,;]\s*"):
            if len(cells) != width and len(other := re.split(pattern, line.strip())) == width:
                cells = other
    elif filled_width(cells) == 1 < width:
        # A heading typed by hand need not be parted as the rows are.
        for pattern in (r"\s*[,;|\t]\s*", r"\s{2,}", r"\s+(?![(\[])", r"(?<=[)\]])\s+"):
            other = re.split(pattern, cells[0])
            if len(other) == width and sum(map(_names_a_column, other)) > width / 2:
                return other
    return cells[: filled_width(cells)]


def _settings(document: Document, delimiter: str, indices: Sequence[int]) -> dict[str, float | str]:
    """The constants in lines such as `Vd = 0.1 V` or `Temperature,300 K`."""
    constants = {}
    for index in indices[-200:]:
        line = _COMMENT.sub("", document.lines[index][:400], count=1).strip(' \t,;"')
        cells = [cell for cell in document.split(index, delimiter) if cell]
        pairs = _SETTING.findall(line)
        if not pairs and len(cells) == 2 and is_number(cells[1]):
            pairs = [(cells[0].rstrip(":= "), cells[1])]
        for title, text in pairs:
            name, unit = split_title(title)
            value = setting_value(f"{text} {unit}" if is_number(text) else text, quantity_of(name))
            bare = quantity_of(name) == "temperature" and not unit and text[-1].isdigit()
            constants[name] = text if bare and isinstance(value, float) and value < SURELY_KELVIN else value
    constants.pop("sep", None)
    return constants
