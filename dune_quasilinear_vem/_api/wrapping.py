"""Each public object holds one inner value, as `_inner`. Only this module opens them."""

from typing import Protocol, TypeVar

from dune_quasilinear_vem._base.errors import InputError

Inner = TypeVar("Inner")
Inner_co = TypeVar("Inner_co", covariant=True)
Public = TypeVar("Public")


class Wrapper(Protocol[Inner_co]):
    """A public object."""

    @property
    def _inner(self) -> Inner_co: ...


def wrap(kind: type[Public], inner: object, **cached: object) -> Public:
    """Return a public object around an inner value, without its constructor's checks."""
    public = kind.__new__(kind)
    vars(public).update(_inner=inner, **cached)
    return public


def unwrap(kind: type[Wrapper[Inner]], public: object, name: str = "the argument") -> Inner:
    """Return the inner value of an argument, which must be of this kind."""
    if not isinstance(public, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(public).__name__}")
    return public._inner
