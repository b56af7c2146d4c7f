"""Rewrites Nastran's bulk data as the plain cards that meshio reads right.

meshio ignores coordinate systems and unknown elements, and takes later fields for nodes.
"""

import re
from collections.abc import Iterator

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode

# The card to write for each element, and how many of its fields are nodes.
_ELEMENTS = (
    dict.fromkeys(("CBAR", "CBEAM", "CROD", "CBUSH", "CBUSH1D", "CGAP", "CTUBE"), ("CROD", 2))
    | dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), ("CTRIA3", 3))
    | dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), ("CQUAD4", 4))
    | dict.fromkeys(("CTRIA6", "CTRAX6", "CPLSTN6", "CPLSTS6"), ("CTRIA6", 6))
    | dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), ("CQUAD8", 8))
    | {"CQUAD9": ("CQUAD9", 9), "CTRIAX6": ("CTRIA6", 6)}
)
_VOLUMES = ("CTETRA", "CPYRA", "CPENTA", "CHEXA")
_UNSUPPORTED = ("CTRI", "CTRA", "CQUAD", "CQDX", "INCLUDE", "=", "EGRID", "SPCG")
_REMEDY = "export one file of GRID, CTRIA3 and CQUAD4 cards, in the basic coordinate system"
_BARE_EXPONENT = re.compile(r"(?<=[\d.])([-+]\d+)$")  # as in 1.5-3

_Card = list[str]


def _cards(text: str) -> Iterator[_Card]:
    """Yield each card's name and fields, from small, large or free format."""
    card: _Card = []
    bulk = re.split(r"(?im)^\s*BEGIN +BULK.*$", text, maxsplit=1)[-1]  # Gmsh leaves that line out
    for whole in bulk.split("\n"):
        line = whole.partition("$")[0].expandtabs(8).rstrip().upper()
        if not line or line.startswith(("//", "#")):
            continue
        head, *fields = line.split(",") if "," in line else [line[:8]]
        count = 4 if "*" in head else 8
        if not fields:
            fields = [line[k : k + 64 // count] for k in range(8, 72, 64 // count)]
        elif len(fields) == count + 1 and fields[-1].strip()[:1] in "+*":
            fields.pop()  # the mark of a continuation
        if head.strip() and head[0] not in "+*":
            yield from [card] * bool(card)
            card = [head.strip().rstrip("*")]
        if card == ["ENDDATA"]:
            return
        card += [part.strip() for part in fields] + [""] * (count - len(fields))
    raise InputError("the file is cut short: it has no ENDDATA")


def _reals(fields: list[str]) -> Reals:
    return np.array([float(_BARE_EXPONENT.sub(r"E\1", f.replace("D", "E")) or 0) for f in fields])


def _in_basic(point: Reals, system: int, systems: dict[int, _Card]) -> Reals:
    """Return a point of a coordinate system in the basic one."""
    if not system:
        return point
    if system not in systems:
        raise InputError(f"the coordinate system {system} is no CORD2R or CORD2C; {_REMEDY}")
    name, _, parent, *fields = systems[system]
    others = {number: card for number, card in systems.items() if number != system}
    origin, on_z, in_xz = (
        _in_basic(p, int(parent or 0), others) for p in _reals(fields[:9]).reshape(3, 3)
    )
    z, y = on_z - origin, np.cross(on_z - origin, in_xz - origin)
    if not y.any():
        raise InputError(f"the three points of the coordinate system {system} lie on a line")
    axes = np.array([axis / np.linalg.norm(axis) for axis in (np.cross(y, z), y, z)])
    if name == "CORD2C":
        radius, degrees, height = point
        point = np.array(
            [radius * np.cos(np.radians(degrees)), radius * np.sin(np.radians(degrees)), height]
        )
    return np.asarray(origin + point @ axes)


def _element(card: _Card) -> str:
    name, number, group, *fields = card
    kind, count = _ELEMENTS[name]
    nodes = (fields + [""] * count)[:count]
    if name == "CTRIAX6":  # numbered along its outline
        nodes = nodes[::2] + nodes[1::2]
    if not all(nodes):
        raise InputError(f"{name} {number} lacks a node; {_REMEDY}")
    return ",".join([kind, number, group or "-1", *nodes])


def plain_cards(data: bytes) -> str:
    """Return the nodes, in the basic system, and the elements."""
    cards, lines = list(_cards(decode(data))), ["BEGIN BULK"]
    try:
        systems = {int(card[1]): card for card in cards if card[0] in ("CORD2R", "CORD2C")}
        usual = next((card[2] for card in cards if card[0] == "GRDSET"), "")
        for card in cards:
            if (name := card[0]) == "GRID":
                point = _in_basic(_reals(card[3:6]), int(card[2] or usual or 0), systems)
                lines.append(",".join(["GRID", card[1], "", *map(repr, point.tolist())]))
            elif name in _ELEMENTS:
                lines.append(_element(card))
            elif name.startswith(_VOLUMES):
                raise InputError("the file has volume cells; 3D is not supported")
            elif name.startswith(_UNSUPPORTED):
                raise InputError(f"the card {name!r} is not supported; {_REMEDY}")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"a card is cut short or damaged ({error!s:.80})") from None
    return "\n".join([*lines, "ENDDATA", ""])
