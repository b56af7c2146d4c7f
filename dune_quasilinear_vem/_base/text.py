"""Keeps users' names from acting on a terminal or spoiling a file."""

import re
import sys

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Spell out the characters that a terminal obeys or that XML forbids."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def show(line: str) -> None:
    """Print a line, with what the terminal's encoding lacks spelt out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)
