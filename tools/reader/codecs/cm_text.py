"""What `cm` remembers of text: words, their parts, lines and brackets."""

from .cm_hashes import MASK32, MASK64, H


class Text:
    def __init__(self) -> None:
        self.words = [0, 0, 0]
        self.parts, self.lines, self.heads = [0, 0], [0, 0], [0, 0]
        self.skeleton = self.brackets = 0

    def push(self, byte: int, previous: int, position: int) -> None:
        char = bytes([byte])
        is_letter, folded = char.isalpha() or byte >= 128, char.lower()[0]
        if self.parts[0] and (not is_letter or (char.isupper() and bytes([previous]).islower())):
            self.parts = [0, self.parts[0]]
        if is_letter:
            self.parts[0] = H(self.parts[0], folded)
        if is_letter or char.isdigit() or char == b"_":
            if self.words[0] == 0:
                self.skeleton = ((self.skeleton << 8) | char.isdigit()) & MASK32
            self.words[0] = H(self.words[0], folded)
            return
        is_space = char in b" \t"
        if self.heads[0] == 0 and (self.words[0] or not is_space):
            self.heads[0] = H(self.words[0], byte)
        if self.words[0]:
            self.words = [0, *self.words[:2]]
        if not is_space:
            self.skeleton = ((self.skeleton << 8) | byte) & MASK32
        if char == b"\n":
            self.lines, self.heads = [position + 1, self.lines[0]], [0, self.heads[0]]
        elif char in b"([{":
            self.brackets = ((self.brackets << 16) | ((self.words[1] >> 24) << 8) | byte) & MASK64
        elif char in b")]}":
            self.brackets >>= 16
