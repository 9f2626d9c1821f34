"""The ways in which reading ends early, each with its exit code."""

from collections.abc import Iterator
from contextlib import contextmanager


class Refusal(Exception):
    """A reason not to go on."""

    exit_code = 1


class Usage(Refusal):
    """A file of keys or signers, or a passphrase, cannot be used."""

    exit_code = 2


class Damaged(Refusal):
    """A checksum fails, or a rule of the format is broken."""

    exit_code = 3


class Unsafe(Refusal):
    """An entry breaks the rules for paths, or a state cannot be trusted."""

    exit_code = 3


class Unreadable(Refusal):
    """Something must-understand is unknown, a codec or a key is missing, or a limit is passed."""

    exit_code = 4


class NotUnderstood(Unreadable):
    """A must-understand flag or field is unknown. In a record of an odd kind, that only skips the record."""


def require(condition: object, fault: str) -> None:
    """Calls the archive damaged unless the condition holds."""
    if not condition:
        raise Damaged(fault)


def limit(value: int, most: int, what: str) -> int:
    """Returns the value, or calls the archive unreadable if it passes the limit."""
    if value > most:
        raise Unreadable(f"{what} is {value}, over the limit of {most}")
    return value


@contextmanager
def within(place: object) -> Iterator[None]:
    """Names the place in any refusal that is raised inside."""
    try:
        yield
    except Refusal as refusal:
        raise type(refusal)(f"{place}: {refusal}") from None
