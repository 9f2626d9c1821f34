"""The `alzw` codec: LZW codes through a range coder."""

from ..errors import require
from .coders import Output, Phrase, RangeDecoder, Weights
from .parameters import Parameters, between

SCHEMA = {"block": between(256, 256 << 20), "forbid": between(0, 9000)}
END, FORBIDDEN, CODE = range(3)


def decode(parameters: Parameters, stream: bytes, length: int) -> bytes:
    block, forbid = int(parameters["block"]), int(parameters["forbid"])
    coder, output = RangeDecoder(stream), Output(length)
    signals = Weights([1, forbid, 9999 - forbid])
    phrases, table = [Phrase(byte) for byte in range(256)], Weights([1] * 256)
    due = block
    while (signal := coder.decode(signals)) == CODE:
        code = coder.decode(table)
        phrase = phrases[code]
        output.write(phrase)
        table.add(code, 2)
        if len(output.data) >= due:
            phrases, table = _forget(phrases, table)
            due = (len(output.data) // block + 1) * block
        if len(phrases) < 1 << 22:
            phrases.append(phrase.extend(output))
            table.append(1)
    require(signal == END, "the forbidden symbol was sent")
    coder.finish()
    return bytes(output.data)


def _forget(phrases: list[Phrase], table: Weights) -> tuple[list[Phrase], Weights]:
    weights = dict(zip(phrases, table.weights, strict=True))
    for phrase in [phrase for phrase in phrases[256:] if weights[phrase] == 1 and not phrase.children]:
        phrase.forget()
        del weights[phrase]
    return list(weights), Weights(max(weight // 2, 1) for weight in weights.values())
