"""Writes small FEMM models."""

from cmath import rect
from math import radians


class Model:
    """Points are complex numbers. Properties are numbered from 1, as in the file."""

    def __init__(self, **head):
        self.head = {"Format": 4.0, "Frequency": 0, "LengthUnits": "meters", "Depth": 1} | head
        self.lists = {"Point": [], "Bdry": [], "Block": [], "Circuit": []}
        self.tables = {k: [] for k in ("Points", "Segments", "ArcSegments", "Holes", "BlockLabels")}
        self._numbers = {}
        self.air = self.add("Block", "air")

    def add(self, kind, name, curve=(), **values):
        rows = [f'<{kind}Name> = "{name}"', *(f"<{k}> = {v}" for k, v in values.items())]
        if curve:
            rows += [f"<BHPoints> = {len(curve)}", *(f"{b}\t{h}" for b, h in curve)]
        self.lists[kind].append("\n".join([f"<Begin{kind}>", *rows, f"<End{kind}>"]))
        return len(self.lists[kind])

    def point(self, z, given=0, group=0):
        key = round(z.real, 12), round(z.imag, 12)
        if key not in self._numbers:
            self._numbers[key] = len(self._numbers)
            self.tables["Points"].append((z.real, z.imag, given, group))
        return self._numbers[key]

    def segment(self, a, b, boundary=0, group=0):
        self.tables["Segments"].append((self.point(a), self.point(b), -1, boundary, 0, group))

    def arc(self, radius, first, last, boundary=0, centre=0, group=0):
        ends = (self.point(centre + rect(radius, radians(a))) for a in (first, last))
        self.tables["ArcSegments"].append((*ends, last - first, 5, boundary, 0, group))

    def circle(self, radius, boundaries=(0, 0), centre=0, group=0):
        for first, boundary in zip((0, 180), boundaries, strict=True):
            self.arc(radius, first, first + 180, boundary, centre, group)

    def label(self, z, material, circuit=0, direction=0, group=0, turns=1, flags=0):
        formula = [f'"{direction}"'] if isinstance(direction, str) else []
        degrees = 0 if formula else direction
        row = z.real, z.imag, material, -1, circuit, degrees, group, turns, flags, *formula
        self.tables["BlockLabels"].append(row)

    @property
    def text(self):
        lines = [f"[{key}] = {value}" for key, value in self.head.items()]
        for kind, entries in self.lists.items():
            lines += [f"[{kind}Props] = {len(entries)}", *entries]
        for kind, rows in self.tables.items():
            lines += [f"[Num{kind}] = {len(rows)}", *("\t".join(map(str, row)) for row in rows)]
        return "\n".join(lines) + "\n"

    def saved(self, folder):
        (folder / "model.fem").write_text(self.text)
        return folder / "model.fem"
