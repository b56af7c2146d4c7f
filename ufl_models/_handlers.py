"""UFL's algorithms remember the types that existed at their first use.

They would fail on the Constant that dune.ufl adds later, in a user's own forms too. So each use of
one here is followed by `forget_types`.
"""

import sys

from ufl.corealg.multifunction import MultiFunction


def forget_types(*, always: bool = False) -> None:
    """Make the algorithms look again, unless dune.ufl has added its types already."""
    if always or "dune.ufl" not in sys.modules:
        MultiFunction._handlers_cache.clear()  # noqa: SLF001
