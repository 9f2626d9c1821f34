"""The chain of statements: whether a signer vouches for the states, and whether every signature is sound."""

from collections.abc import Container
from contextlib import suppress

from .errors import NotUnderstood, Refusal, Unsafe, require, within
from .primitives import hash_of
from .records import Kind, Record, read_file_header
from .statements import Statement, check_cover, read_statement
from .states import State


def authenticate(states: list[State], later: list[State], signers: Container[bytes]) -> None:
    """A signature in one of the `later` states vouches for the earlier ones too."""
    linked = _linked_statements(states + later)
    number = _last_trusted(linked, signers)
    if number < len(states):
        raise Unsafe(f"state {number + 1} is unsafe: none of the signers vouches for it")
    while number:
        statement = linked[number]
        for state in states[statement.base : number]:
            check_cover(statement, state)
        number = statement.base


def _linked_statements(states: list[State]) -> dict[int, Statement]:
    """By the numbers of their states. One that cannot be read is as good as lost."""
    linked: dict[int, Statement] = {}
    for state in states:
        if record := _signature_record(state):
            with suppress(Refusal):
                statement = read_statement(record)
                _check_place(statement, state)
                base = linked.get(statement.base)
                if statement.base == 0 or (base and hash_of(base.text) == statement.base_hash):
                    linked[state.number] = statement
    return linked


def _last_trusted(linked: dict[int, Statement], signers: Container[bytes]) -> int:
    for number, statement in reversed(linked.items()):
        if statement.signature.key in signers and statement.signature.holds(statement.text):
            return number
    return 0


def _signature_record(state: State) -> Record | None:
    last_row = state.chain[-3]
    return last_row if last_row.kind == Kind.SIGNATURE else None


def _check_place(statement: Statement, state: State) -> None:
    archive_id, _ = read_file_header(state.records[0].source)
    require(statement.archive_id == archive_id, "the statement is of another archive")
    require(statement.number == state.number, "the statement is of another state")


def check_signatures(states: list[State]) -> None:
    """Checks each signature against the key that it names, and its statement against the records."""
    for state in states:
        for record in state.of_kind(Kind.SIGNATURE):
            with suppress(NotUnderstood), within(record):
                statement = read_statement(record)
                require(record == _signature_record(state), "it is not the last row of its state")
                _check_place(statement, state)
                _check_statement(statement, states)


def _check_statement(statement: Statement, states: list[State]) -> None:
    signature, number = statement.signature, statement.number
    require(not signature.is_known or signature.holds(statement.text), "the signature does not hold")
    digest = states[number - 2].digest if number > 1 else bytes(32)
    require(statement.previous_digest == digest, "the statement has the wrong digest")
    if statement.base:
        base = _signature_record(states[statement.base - 1])
        require(base and hash_of(base.body()) == statement.base_hash, "the statement is not linked")
    for state in states[statement.base : number]:
        check_cover(statement, state)
