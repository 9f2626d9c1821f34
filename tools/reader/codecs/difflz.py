"""The `difflz` codec: displacements and XORed bytes through a range coder."""

from ..errors import require
from .coders import RangeDecoder, Weights
from .parameters import Parameters, between

SCHEMA = {"window": between(256, 1 << 20)}


class Model:
    def __init__(self, coder: RangeDecoder, symbols: int) -> None:
        self.coder = coder
        self.table = Weights([1] * symbols)

    def decode(self) -> int:
        symbol = self.coder.decode(self.table)
        self.table.add(symbol, 32)
        if self.table.total >= 65536:
            self.table = Weights((weight + 1) // 2 for weight in self.table.weights)
        return symbol


def decode(parameters: Parameters, stream: bytes, length: int) -> bytes:
    window = int(parameters["window"])
    coder, output = RangeDecoder(stream), bytearray()
    lead, body, high = Model(coder, 256), Model(coder, 256), Model(coder, (window + 127) // 128)

    def displacement(low: int) -> int:
        value = low if low < 128 else 128 * high.decode() + low - 128
        require(1 <= value < window and value <= max(len(output), 1), "a displacement is out of range")
        return value

    overrun = coder.decode(Weights([1, 1]))
    distance = difference = 0
    while len(output) < length:
        if overrun:
            if difference or not distance:
                distance = displacement(lead.decode())
            difference = body.decode()
        elif (low := body.decode()) == 0 and distance:
            difference = 0
        else:
            distance = displacement(low)
            difference = lead.decode()
        output.append(difference ^ output[-distance] if output else difference)
    coder.finish()
    return bytes(output)
