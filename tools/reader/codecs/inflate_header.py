"""How `inflate` predicts, corrects and writes the header of a block with codes of its own."""

from ..errors import require
from .inflate_corrections import Corrections
from .inflate_deflate import DISTANCES, LITERALS, Symbol, Writer, code_of
from .inflate_huffman import huffman

ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]
# The least count of a step, and its further bits.
RANGES = [(1, 0)] * 16 + [(3, 2), (3, 3), (11, 7)]


def read_and_write_header(
    corrections: Corrections, writer: Writer, symbols: list[Symbol]
) -> tuple[list[int], list[int]]:
    """Returns the code lengths of the two alphabets."""
    counts = [0] * 286, [0] * 30
    for each in symbols:
        counts[each.alphabet][each.number] += 1
    literals = _read_lengths(corrections, "literals", huffman(counts[LITERALS], 15), range(257, 289), 4)
    offsets = _read_lengths(corrections, "distances", huffman(counts[DISTANCES], 15), range(1, 33), 4)
    steps = _read_steps(corrections, literals + offsets, len(literals))
    expected = huffman([sum(symbol == each for symbol, _ in steps) for each in range(19)], 7)
    own = _read_lengths(corrections, "steps", [expected[symbol] for symbol in ORDER], range(4, 20), 3)

    writer.put(len(literals) - 257, 5)
    writer.put(len(offsets) - 1, 5)
    writer.put(len(own) - 4, 4)
    for length in own:
        writer.put(length, 3)
    code = code_of([(own + [0] * 19)[ORDER.index(symbol)] for symbol in range(19)])
    for symbol, count in steps:
        least, further = RANGES[symbol]
        writer.put(*code.get(symbol, (0, 0)))
        writer.put(count - least, further)
    return literals, offsets


def _read_lengths(
    corrections: Corrections, name: str, expected: list[int], counts: range, width: int
) -> list[int]:
    needed = max((i + 1 for i, length in enumerate(expected) if length), default=0)
    count = corrections.usual(name, max(needed, counts.start))
    require(count in counts, "a header's count is out of range")
    lengths, all_right = (expected + [0] * count)[:count], corrections.ask((name, "all right"))
    for i, guess in enumerate(lengths):
        if not all_right and not corrections.ask((name, "right", guess)):
            node = 1
            for _ in range(width):
                node = 2 * node + corrections.ask((name, "tree", guess, node))
            lengths[i] = node - (1 << width)
    return lengths


def _read_steps(corrections: Corrections, both: list[int], border: int) -> list[tuple[int, int]]:
    steps, i, all_usual = [], 0, corrections.ask("usual steps")
    while i < len(both):
        symbol, count = _predict_step(both, border, i)
        sort = max(symbol - 15, 0)
        if not all_usual and not corrections.ask(("usual step", sort)):
            symbol = next((each for each in (16, 17, 18) if corrections.ask(("step", sort, each))), both[i])
            least, further = RANGES[symbol]
            count = least + corrections.bits(further)
        steps.append((symbol, count))
        i += count
    require(i == len(both), "a step passes the last code length")
    return steps


def _predict_step(both: list[int], border: int, i: int) -> tuple[int, int]:
    end = min(border if i < border else len(both), i + 138)
    run = next((k for k in range(i, end) if both[k] != both[i]), end) - i
    if both[i] == 0 and run >= 3:
        return 18 if run >= 11 else 17, run
    if run >= 3 and i not in (0, border) and both[i - 1] == both[i]:
        return 16, min(run, 6)
    return both[i], 1
