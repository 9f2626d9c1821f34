"""Opens and authenticates states with what the user has given, before any catalog is believed."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

from .age import Identity
from .errors import Unsafe
from .keys import check_keys, unlock
from .records import Source
from .sealing import Secrets, check_tags
from .signing import authenticate
from .states import State, split_states


@dataclass(frozen=True)
class Credentials:
    """`signers` is None if no signature is asked for. If it is empty, none is good enough."""

    identities: Sequence[Identity] = ()
    signers: Container[bytes] | None = None


NO_CREDENTIALS = Credentials()


def open_states(source: Source, at: int | None, credentials: Credentials) -> list[State]:
    """States 1 to `at`, or all of them. Later ones are read only for their slots and signatures."""
    states, later = split_states(source, at, look_ahead=credentials != NO_CREDENTIALS)
    if states[0].sealed:
        secrets = unlock(states, later, credentials.identities)
        states, later = _opened(states, secrets), _opened(later, secrets)
        check_tags(states, secrets)
        check_keys(states, secrets)
    elif credentials.identities:
        raise Unsafe("a key was given, but the archive is not sealed")
    if credentials.signers is not None:
        authenticate(states, later, credentials.signers)
    return states


def _opened(states: list[State], secrets: Secrets) -> list[State]:
    return [
        State(
            state.number, [replace(each, opener=secrets) if each.sealed else each for each in state.records]
        )
        for state in states
    ]
