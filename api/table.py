"""CSV tables, read as people save them and written so that text stays text."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from .errors import InputError, suggest
from .output import replacing
from .text import PathLike, read_text

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_COMMA_NUMBER = re.compile(r"[-+]?(?:\d*|\d{1,3}(?:[. ']\d{3})+),\d+(?:[eE][-+]?\d+)?", re.ASCII)
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?", re.ASCII)
_THOUSAND_OR_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity)", re.IGNORECASE)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any of the spellings that a table may use."""
    return any(form.fullmatch(cell) for form in (_NUMBER, _COMMA_NUMBER, _GROUPED_NUMBER))


@dataclass(frozen=True)
class Table:
    """Rows of trimmed text under a header. `lines` has the line in the file of each row."""

    path: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ","

    def column(self, name: str | int) -> int:
        """The position of a column, named without regard to case."""
        if isinstance(name, int):
            return name
        folded = [title.casefold() for title in self.header]
        if name.casefold() not in folded:
            raise InputError(f"there is no column {name}", suggest(name, self.header), self.path)
        return folded.index(name.casefold())

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, line {self.lines[row]}, column {self.header[column] or column + 1}"

    def texts(self, name: str | int) -> list[str]:
        column = self.column(name)
        return [row[column] for row in self.rows]

    def numbers(self, name: str | int) -> list[float]:
        """A column of finite numbers; any other cell is an error that names its line."""
        column = self.column(name)
        return [self._number(row, column) for row in range(len(self.rows))]

    def values(self, name: str | int) -> list[bool | int | float | str]:
        """A column whose cells are each a number, true or false, or text. None may be empty."""
        column = self.column(name)
        values: list[bool | int | float | str] = []
        for row, cell in enumerate(self.texts(column)):
            if cell.casefold() in ("true", "false"):
                values.append(cell.casefold() == "true")
            elif not cell or is_number(cell) or _NOT_FINITE.fullmatch(cell):
                number = self._number(row, column)
                values.append(int(number) if cell.lstrip("+-").isdigit() else number)
            else:
                values.append(cell)
        return values

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that the table shows beyond doubt."""
        marks = set()
        has_commas = False
        for row in self.rows:
            for cell in row:
                if "," in cell and _COMMA_NUMBER.fullmatch(cell):
                    has_commas = True
                    if not _THOUSAND_OR_FRACTION.fullmatch(cell):
                        marks.add(",")
                elif "." in cell and "." not in marks and is_number(cell):
                    marks.update("" if _THOUSAND_OR_FRACTION.fullmatch(cell) else ".")
        return marks or ({","} if has_commas and self.delimiter == ";" else set())

    def _number(self, row: int, column: int) -> float:
        cell = plain = self.rows[row][column]
        if _THOUSAND_OR_FRACTION.fullmatch(cell):
            mark, marks = cell[-4], self.decimal_marks
            if mark == "," and marks == {"."} and self.delimiter == ",":
                plain = cell.replace(",", "")
            elif marks != {","} if mark == "," else marks == {","}:
                raise InputError(
                    f"{cell} may be a fraction or thousands",
                    "Write numbers with a decimal point and no thousands separator.",
                    self.place(row, column),
                )
        if _NUMBER.fullmatch(plain):
            number = float(plain)
        elif _COMMA_NUMBER.fullmatch(plain):
            number = float(re.sub("[. ']", "", plain).replace(",", "."))
        elif _GROUPED_NUMBER.fullmatch(plain):
            number = float(re.sub("[, ']", "", plain))
        else:
            number = math.nan
        if not math.isfinite(number):
            cause = f"{cell[:40]!r} is not a finite number" if cell else "the cell is empty"
            raise InputError(cause, "Correct the cell or remove the row.", self.place(row, column))
        return number


def _delimiter(text: str) -> str:
    """The separator that splits most lines. A comma comes last: it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in text[-20000:].split("\n")[-60:]]
    lines = [line.strip(" ") for line in lines if line.strip(" \t,;|")]
    for delimiter in ";\t|,":
        inside = [line.strip("\t") if "," in line else line for line in lines]
        count = sum(delimiter in line for line in inside)
        if count and 2 * count >= len(lines):
            return delimiter
    return ","


def read_rows(path: PathLike) -> tuple[list[list[str]], list[int], str]:
    """The rows of a CSV file that hold anything, their line numbers, and the separator.

    Cells are trimmed, empty cells at the end of a row are dropped, and so are `#` comments.
    """
    text = read_text(path).replace("\u2212", "-")
    declared = re.match(r'"?sep=(.)"?[ \t,;]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared and declared[1] not in '" ' else _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, lines = [], []
    try:
        for row in reader:
            cells = [_unguarded(cell) if "'" in cell else cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("# "):
                rows.append(cells)
                lines.append(reader.line_num)
    except csv.Error as error:
        place = f"{path}, line {reader.line_num}"
        raise InputError(f"this is not CSV: {error}", "Check for an open quote.", place) from None
    if not rows:
        raise InputError("the table is empty", "It needs a header and rows.", str(path))
    return rows, lines, delimiter


def read_table(path: PathLike) -> Table:
    """Read a table with a header row, under any title rows.

    Commas, semicolons and tabs separate; decimal commas and empty rows are understood.
    """
    rows, lines, delimiter = read_rows(path)
    first_data = next((k for k, row in enumerate(rows) if is_number(row[0])), 0)
    if (
        delimiter == ","
        and first_data
        and len(rows[first_data - 1]) == 1
        and all(is_number(",".join(row)) for row in rows[first_data:])
    ):  # one column, whose decimal commas were taken for separators
        rows, delimiter = [[",".join(row)] for row in rows], ";"
    widths = Counter(len(row) for row in rows)
    width = max(widths, key=lambda width: (widths[width], width))
    if width == 1:
        top = max(first_data - 1, 0)
    else:
        top = next(k for k, row in enumerate(rows) if sum(map(bool, row)) > 1 or len(row) == width)
        if (
            top + 2 < len(rows)
            and len(rows[top]) < width
            and not any(map(is_number, rows[top + 1]))
        ):
            top += 1  # a title with a separator in it
    header, rows, lines, header_line = rows[top], rows[top + 1 :], lines[top + 1 :], lines[top]
    place = f"{path}, line {header_line}"
    if all(map(is_number, header)):
        raise InputError("the table has no header", "Name the columns in its first row.", place)
    for name, count in Counter(name.casefold() for name in header if name).items():
        if count > 1:
            raise InputError(f"{count} columns are named {name}", "Keep one of them.", place)
    if not rows:
        raise InputError("the table has a header but no rows", "Add rows under it.", place)
    for row, line in zip(rows, lines):
        if len(row) > len(header):
            raise InputError(
                f"the row has {len(row)} cells but the header has {len(header)}",
                "With decimal commas, separate the cells by semicolons.",
                f"{path}, line {line}",
            )
        row += [""] * (len(header) - len(row))
    used = [k for k, name in enumerate(header) if name or any(row[k] for row in rows)]
    if len(used) < len(header):
        header, rows = [header[k] for k in used], [[row[k] for k in used] for row in rows]
    return Table(str(path), header, rows, lines, delimiter)


def guarded(text: str) -> str:
    """Text that a spreadsheet will not run as a formula: an apostrophe leads it if need be."""
    risky = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky and not _NUMBER.fullmatch(text) else text


def _unguarded(cell: str) -> str:
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _cell(value: object) -> object:
    if isinstance(value, str):
        return guarded(value)
    if hasattr(value, "item"):
        value = value.item()
    return str(value).lower() if isinstance(value, bool) else value


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write CSV in UTF-8. Numbers keep every digit; an earlier file survives a failure."""
    with replacing(path) as partial, open(partial, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(guarded, header))
        writer.writerows([c if type(c) is float else _cell(c) for c in row] for row in rows)
