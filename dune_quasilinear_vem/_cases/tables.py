"""Reads two columns of numbers from a text file, as spreadsheets in any language save it."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.errors import InputError, unknown
from dune_quasilinear_vem._base.files import decode, read_bytes
from dune_quasilinear_vem._cases import headings

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
# A spreadsheet's #N/A and #DIV/0! are no comments.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!|\*|')+")
_REMARK = re.compile(r"(?<=\d)\s+(?:#(?!N/A|[A-Z/0]+[!?])|%\s*[A-Za-z]|//|!).*")  # after a row

_Row = tuple[int, list[str]]  # the line's number and its cells


def read_columns(path: Path, columns: Any = None) -> tuple[list[float], list[float]]:
    """Return t and the flux as they stand. `columns` picks them, by heading or number from 1."""
    table = _Table(path)
    chosen = table.choose(columns) if columns is not None else table.only_two()
    headings.check_as_they_stand(
        [table.headings[k] for k in chosen], were_chosen=columns is not None
    )
    return table.numbers(chosen)


def read_magnetisation(path: Path, columns: Any = None) -> tuple[Reals, Reals]:
    """Return B in T and H in A/m, from whichever columns and units the headings name."""
    table = _Table(path)
    chosen = (
        table.choose(columns)
        if columns is not None
        else headings.magnetic_pair(table.headings) or table.only_two()
    )
    first, second = map(np.array, table.numbers(chosen))
    return headings.in_si_units([table.headings[k] for k in chosen], first, second)


class _Table:
    def __init__(self, path: Path) -> None:
        text = decode(read_bytes(path)).replace("−", "-").replace("\xa0", " ")
        lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if re.search(r"\w", line)]
        plain = [(n, _REMARK.sub("", line)) for n, line in lines if not _COMMENT.match(line)]
        self._delimiter = max(
            ";\t|, ", key=lambda d: sum(_is_numeric(_cells(row, d)) for row in plain[:200])
        )
        rows = [(row[0], _cells(row, self._delimiter)) for row in plain]
        if (
            self._delimiter == " "
            and rows
            and re.match(r"(?!nan|inf)[^\W\d]{3}", rows[0][1][0].lower())
        ):
            rows = rows[1:]  # "Steel 1010" is a title, though half of it is a number
        first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
        if first is None:
            raise InputError("there is no row of numbers")
        # A title such as "50 Hz" looks like a spoiled row, until a heading follows it.
        for k, (_, cells) in enumerate(rows):
            if _is_numeric(cells):
                break
            if k >= first and not _is_data(cells) and k + 1 < len(rows):
                first = k + 1
        last = max((k for k, (_, cells) in enumerate(rows) if _has_a_number(cells)), default=first)
        self._rows = rows[first : max(first, last) + 1]  # without a footer
        self._filled = sorted(
            {k for _, cells in self._rows for k, cell in enumerate(cells) if cell}
        )
        width = max(len(cells) for _, cells in self._rows)
        self.headings = [headings.Heading([]) for _ in range(width)]
        for number, line in lines:
            if number < self._rows[0][0]:
                self._add_headings(
                    number, _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line
                )

    def _add_headings(self, number: int, line: str) -> None:
        cells = _cells((number, line), self._delimiter)
        if self._delimiter != " " and len(cells) >= len(self.headings):
            parts = dict(enumerate(cells[: len(self.headings)]))
        else:
            parts = dict(zip(self._filled, headings.split(line, len(self._filled)), strict=False))
        if not any(_NUMBER.fullmatch(part) for part in parts.values()):
            for k, part in parts.items():
                self.headings[k].parts.extend([part] if part else [])

    def only_two(self) -> list[int]:
        if len(self._filled) < 2:
            raise InputError("the table needs two columns, t and the flux")
        if len(self._filled) > 2:
            line = next(line for line, cells in self._rows if len(cells) > self._filled[2])
            raise InputError(
                f"line {line} has more than two columns; pick two with `columns = [1, 2]`"
            )
        return self._filled

    def choose(self, columns: Any) -> list[int]:
        if not isinstance(columns, list) or len(columns) != 2:
            raise InputError("columns must be two headings or two numbers")
        chosen = []
        for column in columns:
            if type(column) is int and 0 < column <= len(self.headings):
                chosen.append(column - 1)
                continue
            named = [k for k, heading in enumerate(self.headings) if str(column) in heading.parts]
            named = named or [
                k for k, heading in enumerate(self.headings) if heading.answers_to(str(column))
            ]
            if len(named) > 1:
                raise InputError(
                    f"{len(named)} columns are headed {column!r}; give the number of one"
                )
            if not named:
                raise unknown("column", str(column), [str(h) for h in self.headings if h.parts])
            chosen += named
        if chosen[0] == chosen[1]:
            raise InputError("columns names one column twice")
        return chosen

    def numbers(self, chosen: list[int]) -> tuple[list[float], list[float]]:
        cells = [(line, row[k] if k < len(row) else "") for line, row in self._rows for k in chosen]
        for line, cell in cells:
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"line {line}: {cell!r:.40} is not a number")
        # With spaces between the columns, a gap would shift the later ones.
        for line, row in self._rows if self._delimiter == " " else ():
            if len(row) < len(self.headings):
                raise InputError(f"line {line} has fewer columns than the others")
        numbers = _numbers(cells, self._delimiter)
        return numbers[::2], numbers[1::2]


def _cells(row: tuple[int, str], delimiter: str) -> list[str]:
    number, line = row
    line = line.replace("\t", " ") if delimiter == " " else line
    try:
        parts = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    cells = [part.strip() for part in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _has_a_number(cells: list[str]) -> bool:
    """Tell a row, even a spoiled one, from a footer such as `Measured at 50 Hz`."""
    return _is_data(cells) or bool(cells and re.match(r"(?i)[-+.,\d#]|nan$|inf$", cells[0]))


def _is_numeric(cells: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2


def _is_data(cells: list[str]) -> bool:
    """Tell data from titles and headings. A row with one bad cell must not pass for a heading."""
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    return 2 * numbers >= len(filled) > 0


def _numbers(cells: list[tuple[int, str]], delimiter: str) -> list[float]:
    """Convert with one decimal mark for the whole table. Thousands marks are never guessed."""
    marked = [(line, cell) for line, cell in cells if "." in cell or "," in cell]
    marks = {mark for _, cell in marked for mark in ".," if mark in cell}
    usual = {","} if delimiter == ";" else {"."}
    all_ambiguous = marks != usual and all(_THOUSANDS.fullmatch(cell) for _, cell in marked)
    for line, cell in marked:
        doubtful = (len(marks) > 1 or all_ambiguous) and _THOUSANDS.fullmatch(cell)
        if doubtful or cell.count(".") + cell.count(",") > 1:
            raise InputError(
                f"line {line}: {cell!r} may have a thousands mark; save the numbers without one"
            )
    return [float(cell.replace(",", ".")) for _, cell in cells]
