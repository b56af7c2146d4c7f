"""What the headings of a table say about its columns."""

import math
import re
import unicodedata
import warnings
from dataclasses import dataclass
from itertools import groupby

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.errors import DataWarning, InputError
from ufl_models._measured import MU_0

# A column's role is "t" (such as B), "flux" (such as H), "J" (polarisation) or "other".
_UNITS = {
    "t": dict.fromkeys(("t", "tesla", "teslas", "wb/m2", "vs/m2", "1/s", "s-1"), 1.0)
    | {"mt": 1e-3}
    | dict.fromkeys(("g", "gs", "gauss"), 1e-4)
    | dict.fromkeys(("kg", "kgs", "kgauss", "kilogauss"), 0.1),
    "flux": dict.fromkeys(("a/m", "am", "am-1", "at/m", "amp/m", "pa"), 1.0)
    | dict.fromkeys(("kam", "kam-1", "amm-1"), 1e3)
    | {"acm-1": 100, "ka/m": 1e3, "a/cm": 100, "a/mm": 1e3, "ka/cm": 1e5, "koe": 2.5e5 / math.pi}
    | dict.fromkeys(("oe", "oersted", "oersteds"), 250 / math.pi),
    "other": dict.fromkeys(("pas", "mpas", "cp", "h/m", "m/h", "w/kg", "hz"), 1.0),
}
_NAMES = {
    "other": r"mu\w*|μ\w*|nu|ν|eta|η|m|.*(permeab|perméab|reluct|visco|visko|loss).*",
    "J": r"j(_?(max|peak))?|polari[sz]\w*",
    "t": r"b(_?(max|peak|m|pk))?|induction|induktion|density|flussdichte|rate|gamma|γ",
    "flux": r"h(_?(max|peak|m|pk))?|strength|intensity|feldstärke|force|stress|tau|τ",
}
_SPELT_OUT = (
    (r"[\s_]per[\s_]", "/"),
    (r"amp(ere)?s?([\s_-]?turns?)?", "a"),
    (r"met(er|re)s?", "m"),
    (r"kilo", "k"),
    (r"centi", "c"),
    (r"milli(tesla)", "mt"),
    (r"milli", "m"),
)
# Words of a heading that say nothing of its unit.
_PLAIN_WORDS = r"in|magneti\w*|field|feld|flux|champ|peak|max|rms|dc|value|of|the|[-:/=]"
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("−", "-")
    for pattern, short in _SPELT_OUT:
        text = re.sub(pattern, short, text)
    return re.sub(r"[\s_·.*^]|^in ", "", text)


@dataclass
class Heading:
    """What the rows above one column say."""

    parts: list[str]

    def __str__(self) -> str:
        return " ".join(self.parts)

    @property
    def _words(self) -> list[str]:
        outside = unicodedata.normalize("NFKC", _BRACKETS.sub(" ", str(self)))
        outside = re.sub(
            r"(?i)(?<![\w/])([BHJ](?:max|peak)?)\s*[/_](?!m\b|max|peak)", r"\1 ", outside
        )
        return (
            re.sub(r"(?i)(k?A)_(?:per_)?m\b", r"\1/m", outside)
            .lower()
            .replace("_", " ")
            .replace(",", " ")
            .split()
        )

    @property
    def unit(self) -> tuple[str, float] | None:
        """The role that a known unit implies, and its factor."""
        words = self._words
        spelt = [" ".join(words[k:]) for k in range(len(words))]  # as in `kA m-1`
        for text in map(_plain, [*_BRACKETS.findall(str(self)), *spelt, *reversed(words)]):
            for role, units in _UNITS.items():
                if text in units:
                    return role, units[text]
        return None

    @property
    def unknown_unit(self) -> str | None:
        found = _BRACKETS.findall(str(self)) or re.findall(r"(?:\bin |/)\s*(\S+)$", str(self))
        known = "|".join([_PLAIN_WORDS, *_NAMES.values()])
        left = [word for word in self._words if self.role and not re.fullmatch(known, word)]
        scales = [part for part in [*found, *left] if re.search(r"10\W*\d|\de\d|[x×*] ?\d", part)]
        return next(iter(scales if self.unit else [*found, *left]), None)

    @property
    def role(self) -> str | None:
        words = [*self._words, *(text.lower() for text in _BRACKETS.findall(str(self)))]
        named = next(
            (r for r, names in _NAMES.items() if any(re.fullmatch(names, w) for w in words)), None
        )
        by_unit = self.unit and self.unit[0]
        if named and by_unit and by_unit != {"J": "t"}.get(named, named):
            return "other"  # such as μ₀H in tesla
        return named or by_unit or ("flux" if words == ["flux"] else None)

    def answers_to(self, name: str) -> bool:
        """Tell whether this is the heading's text, with or without its unit, or its symbol."""
        bare = _BRACKETS.sub("", str(self)).strip()
        return name in (str(self), bare) or name in re.split(r"[\s/_]+", bare)


def split(line: str, count: int) -> list[str]:
    """Cut a line into so many headings, which may have spaces in them. Return none for a title."""
    line = line.strip()
    words = re.findall(r"(?:[(\[][^)\]]*[)\]]|[^\s(\[])+", line)
    for parts in (
        re.split(r"\s*[;|\t]\s*", line),
        re.findall(r'"([^"]*)"', line),
        re.split(r"\s{2,}", line),
        re.split(r"(?<=[)\]])[\s,]+", line),
        re.split(r"\s*,\s*", line),
        words,
        _by_role(words),
    ):
        if len(parts) == count:
            return parts
    return []


def _by_role(words: list[str]) -> list[str]:
    """Group words such as `H in A/m B in T`. One without a role goes with the next that has one."""
    roles, coming = [], None
    for word in reversed(words):
        role = Heading([word]).role if word.lower() != "flux" else None
        coming = role or coming
        roles.append(coming)
    known = [role or next((r for r in roles if r), None) for role in reversed(roles)]
    return [
        " ".join(word for word, _ in group)
        for _, group in groupby(zip(words, known, strict=True), lambda pair: pair[1])
    ]


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


def check_as_they_stand(pair: list[Heading], *, were_chosen: bool) -> None:
    """Refuse or report headings that do not say t and then the flux."""
    first, second = pair
    if first.role not in (None, "t") or second.role not in (None, "flux"):
        found = (
            f"the columns {str(first)!r} and {str(second)!r} are not t (or B) and the flux (or H)"
        )
        if were_chosen:
            return _warn(f"{found}, but are taken for those")
        swapped = first.role in (None, "flux") and second.role in (None, "t")
        remedy = (
            "set `columns = [2, 1]`"
            if swapped
            else "to take them so anyway, set `columns = [1, 2]`"
        )
        raise InputError(f"{found}; {remedy}")
    if not were_chosen:
        _report_unknown(pair, "t", "the flux")
    for heading in pair:
        if heading.unit and heading.unit[1] != 1:
            _warn(f"the column {str(heading)!r} is taken as it stands; bh_curve converts units")
    return None


def _report_unknown(pair: list[Heading], first: str, second: str) -> None:
    if any(heading.parts for heading in pair) and not any(heading.role for heading in pair):
        _warn(f"took the column {str(pair[0])!r} for {first} and {str(pair[1])!r} for {second}")


def magnetic_pair(columns: list[Heading]) -> list[int] | None:
    """Return the columns of B (or else J) and H, if the headings name one of each."""
    where = {
        role: [k for k, c in enumerate(columns) if c.role == role] for role in ("t", "J", "flux")
    }
    b, h = where["t"] or where["J"], where["flux"]
    return b + h if len(b) == len(h) == 1 else None


def in_si_units(pair: list[Heading], first: Reals, second: Reals) -> tuple[Reals, Reals]:
    """Return B in T and H in A/m."""
    if pair[0].role == "flux" or pair[1].role in ("t", "J"):
        pair, first, second = pair[::-1], second, first
    if pair[0].role not in (None, "t", "J") or pair[1].role not in (None, "flux"):
        raise InputError(f"the columns {str(pair[0])!r} and {str(pair[1])!r} are not B and H")
    _report_unknown(pair, "B in T", "H in A/m")
    for heading in pair:
        if heading.unknown_unit:
            raise InputError(
                f"{heading.unknown_unit!r} in {str(heading)!r} is no known unit; head the columns "
                "like `B (T)` and `H (kA/m)`"
            )
    b, h = (
        values * (heading.unit or ("", 1))[1]
        for heading, values in zip(pair, (first, second), strict=True)
    )
    if pair[0].role == "J":
        _warn(f"added μ₀H to the polarisation {str(pair[0])!r}, which gives B")
        b = b + MU_0 * h
    return b, h
