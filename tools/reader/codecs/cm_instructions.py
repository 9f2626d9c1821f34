"""How `cm` follows x86-64 instructions, to know which field comes next."""

from .cm_hashes import MASK32, H

OPCODE, ESCAPED, THIRD, MODRM, SIB, OPERANDS = range(6)

PREFIXES = {0x26, 0x2E, 0x36, 0x3E, 0x64, 0x65, 0x67, 0xF0, 0xF2, 0xF3}
WITH_BYTE = {0x6A, 0x6B, *range(0x70, 0x81), 0x83, 0xA8, *range(0xB0, 0xB8), 0xC0, 0xC1, 0xC6, 0xCD, 0xEB}
WITH_MODRM = {0x63, 0x69, 0x6B, *range(0x80, 0x90), 0xC0, 0xC1, 0xC6, 0xC7, *range(0xD0, 0xE0)}
WITH_MODRM |= {0xF6, 0xF7, 0xFE, 0xFF, *(byte for byte in range(0x40) if byte & 4 == 0)}
ESCAPED_ALONE = {0x05, 0x0B, 0x31, 0xA2, *range(0xC8, 0xD0)}
ESCAPED_WITH_BYTE = {0x70, 0x71, 0x72, 0x73, 0xA4, 0xAC, 0xBA, 0xC2, 0xC4, 0xC5, 0xC6}


class Instructions:
    def __init__(self) -> None:
        self.shapes, self.wholes = [0, 0, 0], [0, 0]
        self.opcodes = 0
        self._begin()

    def _begin(self) -> None:
        self.field = OPCODE
        self.displacement = self.immediate = self.prefixes = 0
        self.opcode = self.modrm = self.whole = self.shape = 0

    def contexts(self, predicted: int) -> tuple[list[int], int]:
        whole, (s1, s2, s3), (w1, w2) = self.whole, self.shapes, self.wholes
        if self.field == OPCODE:
            place = int(whole != 0)
        elif self.field != OPERANDS:
            place = 1 + self.field
        else:
            place = 5 + self.displacement if self.displacement else 9 + min(self.immediate, 5)
        own = [
            H(whole),
            H(whole, s1),
            H(whole, s1, s2),
            H(whole, w1, w2),
            H(whole, s1, s2, s3),
            H(whole, self.opcodes & 0xFFFFFF),
            H(whole, w2),
            H(predicted, place, self.opcode, self.modrm & 0xC7),
        ]
        return own, place + 16 * ((self.opcode >> 4) & 15)

    def push(self, byte: int, is_filtered: bool) -> None:
        self.whole = (self.whole + byte + 1) * 0x2F0B4C47 & MASK32
        if self.field != OPERANDS:
            self.shape = self.whole
        far, full = 0 if is_filtered else 4, 2 if self.prefixes & 16 else 4
        if self.field == OPCODE:
            self._push_opcode(byte, far, full)
        elif self.field == ESCAPED:
            self._push_escaped(byte, far)
        elif self.field == THIRD:
            self.field = MODRM
        elif self.field == MODRM:
            self._push_modrm(byte, far, full)
        elif self.field == SIB:
            if self.modrm < 0x40 and byte & 7 == 5:
                self.displacement = 4
            self.field = OPERANDS
        elif self.displacement:
            self.displacement -= 1
        else:
            self.immediate -= 1
        if self.field == OPERANDS and self.displacement + self.immediate == 0:
            self.wholes, self.shapes = [self.whole, self.wholes[0]], [self.shape, *self.shapes[:2]]
            self.opcodes = ((self.opcodes << 8) | (self.opcode & 255)) & MASK32
            self._begin()

    def _push_opcode(self, byte: int, far: int, full: int) -> None:
        if 0x40 <= byte <= 0x4F:
            self.prefixes |= byte & 15
        elif byte == 0x66:
            self.prefixes |= 16
        elif byte == 0x0F:
            self.field = ESCAPED
        elif byte not in PREFIXES:
            self.opcode, self.field = byte, MODRM if byte in WITH_MODRM else OPERANDS
            if byte < 0x40:
                self.immediate = {4: 1, 5: full}.get(byte & 7, 0)
            elif byte in WITH_BYTE:
                self.immediate = 1
            elif 0xB8 <= byte <= 0xBF:
                self.immediate = 8 if self.prefixes & 8 else full
            elif byte in (0x68, 0x69, 0x81, 0xA9, 0xC7):
                self.immediate = full
            else:
                self.immediate = {0xC2: 2, 0xE8: far, 0xE9: far}.get(byte, 0)

    def _push_escaped(self, byte: int, far: int) -> None:
        self.opcode = 256 + byte
        if byte in (0x38, 0x3A):
            self.field, self.immediate = THIRD, int(byte == 0x3A)
        elif 0x80 <= byte <= 0x8F:
            self.field, self.immediate = OPERANDS, far
        elif byte in ESCAPED_ALONE:
            self.field = OPERANDS
        else:
            self.field, self.immediate = MODRM, int(byte in ESCAPED_WITH_BYTE)

    def _push_modrm(self, byte: int, far: int, full: int) -> None:
        self.modrm = byte
        if self.opcode in (0xF6, 0xF7) and byte & 0x38 == 0:
            self.immediate = 1 if self.opcode == 0xF6 else full
        self.displacement = far if byte & 0xC7 == 5 else [0, 1, 4, 0][byte >> 6]
        self.field = SIB if byte < 0xC0 and byte & 7 == 4 else OPERANDS
