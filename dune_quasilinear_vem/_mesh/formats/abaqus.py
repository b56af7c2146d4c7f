"""Flattens an Abaqus input file into one list of nodes and elements, which meshio can read.

meshio knows no parts or instances, ends a block at a comment, and miscounts element sets.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode, naming, read_bytes

_DEEPEST_INCLUDE = 5  # as in Abaqus
_GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT")
_REMEDY = "export the mesh with all nodes and elements written out, in Cartesian coordinates"
# meshio knows few plane elements, but it knows shells of the same shapes.
_PLANE = re.compile(r"(?:CP[ES]G?|CAX|DC2D|DCAX|EMC2D|AC2D|M3D)([34689])\w*")
_SHELLS = {"3": "S3", "4": "S4", "6": "STRI65", "8": "S8R", "9": "S9R5"}

_Label = tuple[str, int]  # an instance's name, and a number in it


class _Block(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


def _lines(path: Path, data: bytes, depth: int = 0) -> Iterator[str]:
    """Yield the lines without comments, and with those of included files."""
    for line in re.sub(r"(?m)^(\s*\*[^*].*,) *\n(?=.*=)", r"\1", decode(data)).split("\n"):
        if not (line := line.strip()) or line.startswith("**"):
            continue
        options = _header(line).options if line.startswith("*") else {}
        if not line.upper().startswith("*INCLUDE"):
            yield line
        if "INPUT" in options and re.match(r"(?i)\*(include|node|element)\s*,", line):
            other = path.parent / options["INPUT"].replace("\\", "/")
            if depth == _DEEPEST_INCLUDE or not other.is_file():
                raise InputError(f"the included file {other} is missing, or includes itself")
            with naming(other):
                content = read_bytes(other)
            yield from _lines(other, content, depth + 1)


def _header(line: str) -> _Block:
    keyword, *options = line[1:].split(",")
    pairs = (option.partition("=") for option in options)
    values = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
    return _Block(keyword.replace(" ", "").upper(), values, [])


def _blocks(path: Path, data: bytes) -> list[_Block]:
    blocks, goes_on = [_Block("", {}, [])], False
    for line in _lines(path, data):
        if line.startswith("*"):
            blocks.append(_header(line))
            goes_on = False
        elif goes_on:
            blocks[-1].rows[-1] += _fields(line)
        else:
            blocks[-1].rows.append(_fields(line))
        if blocks[-1].keyword == "ELEMENT" and blocks[-1].rows:
            goes_on = line.endswith(",") and len(blocks[-1].rows[-1]) % 16 == 0  # a full line
    for keyword, options, rows in blocks:
        if keyword in _GENERATING and (rows or options):
            raise InputError(f"*{keyword} is not supported; {_REMEDY}")
        if keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R":
            raise InputError(f"*NODE with SYSTEM={options['SYSTEM']} is not supported; {_REMEDY}")
    return blocks


def _fields(line: str) -> list[str]:
    return [part.strip().strip('"') for part in line.rstrip(", ").split(",")]


def _numbers(row: list[str], count: int) -> Reals:
    return np.array(
        [float(part.upper().replace("D", "E") or 0) for part in (row + [""] * count)[:count]]
    )


def _placed(point: Reals, rows: list[list[str]]) -> Reals:
    """Shift a point as an instance's first row says, and turn it as the second does."""
    if rows:
        point = point + _numbers(rows[0], 3)
    if len(rows) < 2:
        return point
    from scipy.spatial.transform import Rotation  # slow to import

    start, end, (degrees,) = np.split(_numbers(rows[1], 7), [3, 6])
    if (start == end).all():
        raise InputError("an instance is turned about an axis without a direction")
    turn = Rotation.from_rotvec((end - start) / np.linalg.norm(end - start) * degrees, degrees=True)
    return np.asarray(start + turn.apply(point - start))


@dataclass
class _Assembly:
    nodes: dict[_Label, Reals] = field(default_factory=dict)
    elements: dict[_Label, tuple[str, list[_Label]]] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[_Label]] = field(default_factory=dict)  # by instance and name
    spellings: dict[str, str] = field(default_factory=dict)

    def add(self, block: _Block, instance: str, placement: list[list[str]]) -> None:
        keyword, options, rows = block
        members: list[_Label] = []
        if keyword == "NODE":
            self.nodes |= {
                (instance, int(r[0])): _placed(_numbers(r[1:], 3), placement) for r in rows
            }
        elif keyword == "ELEMENT":
            kind = _PLANE.sub(lambda found: _SHELLS[found[1]], options["TYPE"].upper())
            members = [(instance, int(row[0])) for row in rows]
            for label, (_, *nodes) in zip(members, rows, strict=True):
                self.elements[label] = kind, [self._label(instance, node) for node in nodes]
        elif keyword == "ELSET":
            members = list(self._members(block, options.get("INSTANCE", instance).upper()))
        if keyword in ("ELEMENT", "ELSET") and (name := options.get("ELSET")):
            self.spellings.setdefault(name.upper(), name)
            own = self.sets.setdefault((instance, name.upper()), [])
            own[:] = dict.fromkeys(own + members)

    @staticmethod
    def _label(instance: str, text: str) -> _Label:
        owner, _, number = text.rpartition(".")
        return owner.upper() or instance, int(number)

    def _members(self, block: _Block, instance: str) -> Iterator[_Label]:
        for row in block.rows:
            if "GENERATE" in block.options:
                first, last, step = map(int, [*row, "1"][:3])
                numbers = range(first, last + 1, step)
                yield from (e for e in self.elements if e[0] == instance and e[1] in numbers)
                continue
            for entry in filter(None, row):
                owner, _, name = entry.upper().rpartition(".")
                if name.isdigit():
                    yield self._label(instance, entry)
                elif (key := (owner or instance, name)) in self.sets:
                    yield from self.sets[key]
                else:
                    raise InputError(
                        f"an element set lists {entry!r:.40}, which is not defined before it"
                    )


def _assembled(blocks: list[_Block]) -> _Assembly:
    parts: dict[str, list[_Block]] = {}
    assembly, part, instance = _Assembly(), None, None
    for block in blocks:
        if block.keyword == "PART":
            part = parts.setdefault(block.options["NAME"].upper(), [])
        elif block.keyword == "INSTANCE":
            instance = block.options["NAME"].upper(), block.rows
            for own in parts[block.options["PART"].upper()]:
                assembly.add(own, *instance)
        elif block.keyword in ("ENDPART", "ENDINSTANCE"):
            part = instance = None
        elif part is not None:
            part.append(block)
        else:
            assembly.add(block, *(instance or ("", [])))
    if not assembly.elements and len(parts) == 1:  # a part that was saved without an assembly
        return _assembled(*parts.values())
    if not assembly.elements and parts:
        raise InputError("the file has several parts, and no *INSTANCE that places a meshed one")
    return assembly


def flattened(path: Path, data: bytes) -> tuple[str, dict[str, Indices]]:
    """Return the text for meshio, and each set's cells. Sets of one name in all parts are one."""
    try:
        assembly = _assembled(_blocks(path, data))
        node = {label: number for number, label in enumerate(assembly.nodes, 1)}
        cell = {label: number for number, label in enumerate(assembly.elements)}
        lines = [
            "*NODE",
            *(", ".join(map(repr, [node[k], *p.tolist()])) for k, p in assembly.nodes.items()),
        ]
        shape = None
        for label, (kind, nodes) in assembly.elements.items():
            if shape != (shape := kind):
                lines.append(f"*ELEMENT, TYPE={kind}")
            lines.append(", ".join(map(str, [cell[label] + 1, *(node[k] for k in nodes)])))
        sets: dict[str, list[int]] = {}
        for (_, name), members in assembly.sets.items():
            sets.setdefault(assembly.spellings[name], []).extend(cell[k] for k in members)
    except InputError:
        raise
    except KeyError as error:
        missing = error.args[0]
        what = f"the node or element {missing[1]}" if isinstance(missing, tuple) else missing
        raise InputError(f"{what} is needed, but the file does not define it") from None
    except ValueError as error:
        raise InputError(f"the file is cut short or damaged ({error!s:.80})") from None
    return "\n".join(lines) + "\n", {
        k: np.unique(np.array(v, dtype=np.int64)) for k, v in sets.items()
    }
