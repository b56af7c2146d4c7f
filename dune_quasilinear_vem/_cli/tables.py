"""Reads two columns of numbers from a CSV file, as spreadsheets in any language save it."""

import csv
import re
from pathlib import Path
from typing import Any

from dune_quasilinear_vem._base.errors import InputError, unknown
from dune_quasilinear_vem._base.files import decode, read_bytes

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")

_Row = tuple[int, list[str]]  # the line's number and its cells


def read_columns(path: Path, columns: Any = None) -> tuple[list[float], list[float]]:
    """Return t and the flux. `columns` picks them, by heading or by number from 1."""
    rows, delimiter = _rows(decode(read_bytes(path)))
    first = next((k for k, (_, c) in enumerate(rows) if _is_data(c)), None)
    if first is None:
        raise InputError("there is no row of numbers")
    width = max(len(cells) for _, cells in rows[first:])
    headings = [cells for _, cells in rows[:first] if len(cells) >= width]
    chosen = _choose(columns, headings, rows[first:])
    cells = [(line, row[k] if k < len(row) else "") for line, row in rows[first:] for k in chosen]
    for line, cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"line {line}: {cell!r:.40} is not a number")
    numbers = _numbers(cells, delimiter)
    return numbers[::2], numbers[1::2]


def _rows(text: str) -> tuple[list[_Row], str]:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if re.search(r"\w", line)]
    # A comment has a space after its mark, unlike a spreadsheet's #N/A.
    lines = [(n, line) for n, line in lines if not re.match(r"\s*#+\s", line)]
    delimiter = next(
        (d for d in ";\t|," if 2 * sum(d in line for _, line in lines) > len(lines)), " "
    )
    rows = []
    for number, line in lines:
        try:
            parts = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        cells = [part.strip().replace("−", "-") for part in parts]
        while cells and not cells[-1]:
            cells.pop()
        rows.append((number, cells))
    return rows, delimiter


def _is_data(cells: list[str]) -> bool:
    """Tell data from titles and headings. A row with one bad cell must not pass for a heading."""
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= sum(map(bool, cells))


def _choose(columns: Any, headings: list[list[str]], rows: list[_Row]) -> list[int]:
    if columns is None:
        filled = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
        if len(filled) < 2:
            raise InputError("the table needs two columns, t and the flux")
        if len(filled) > 2:
            line = next(line for line, cells in rows if len(cells) > filled[2])
            raise InputError(
                f"line {line} has more than two columns; pick two with `columns = [1, 2]`"
            )
        for heading in headings:
            first, second = (re.split(r"[\W_]", heading[k].lower())[0] for k in filled)
            if first in ("h", "flux") and second in ("b", "t"):
                raise InputError("the first column must be t (or B); set `columns = [2, 1]`")
        return filled
    if not isinstance(columns, list) or len(columns) != 2:
        raise InputError("columns must be two headings or two numbers")
    named = {cell: k for heading in headings for k, cell in enumerate(heading) if cell}
    for column in columns:
        if not (type(column) is int and column > 0) and str(column) not in named:
            raise unknown("column", str(column), named)
    return [
        named[str(column)] if str(column) in named and type(column) is not int else column - 1
        for column in columns
    ]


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
