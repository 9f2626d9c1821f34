"""One dictionary of `amdm`: its slots, and its way of making room."""

from collections.abc import Callable
from dataclasses import dataclass

from .amdm_codewords import SlotList, SlotTree
from .coders import Phrase


@dataclass(frozen=True)
class Policy:
    """One level's share of the parameters. The last level's `update` is `none`."""

    size: int
    generate: str
    codeword: str
    place: str
    replace: str
    adjust: str
    update: str


class Queue:
    """Slots from newest to oldest, in a ring that END closes."""

    END = -1

    def __init__(self) -> None:
        self.older = {self.END: self.END}
        self.newer = {self.END: self.END}

    def oldest(self) -> int:
        return self.newer[self.END]

    def remove(self, slot: int) -> None:
        older, newer = self.older.pop(slot), self.newer.pop(slot)
        self.older[newer], self.newer[older] = older, newer

    def insert(self, slot: int, behind: int = END) -> None:
        older = self.older[behind]
        self.older[slot], self.newer[slot] = older, behind
        self.older[behind] = self.newer[older] = slot

    def refresh(self, slot: int, behind: int = END) -> None:
        if slot in self.older:
            self.remove(slot)
            self.insert(slot, behind)


class Level:
    def __init__(self, policy: Policy, is_last: bool, length: int, seed: int) -> None:
        self.policy = policy
        self.slots = min(policy.size, 256 + length)
        self.first = 256 if is_last else 0
        self.words = {byte: Phrase(byte) for byte in range(self.first)}
        self.slot_of = {word: slot for slot, word in self.words.items()}
        self.free = list(reversed(range(self.first, self.slots)))
        self.marked: set[int] = set()
        self.hand = self.first
        self.state = seed
        self.queue = Queue()
        tree = policy.codeword == "tree"
        self.order = SlotTree(self.slots) if tree else SlotList(self.slots, policy.size, policy.codeword)

    def empty(self, slot: int) -> Phrase:
        word = self.words.pop(slot)
        del self.slot_of[word]
        self.queue.remove(slot)
        self.marked.discard(slot)
        self.free.append(slot)
        return word

    def fill(self, word: Phrase) -> bool:
        """Returns whether the fill teaches."""
        teaches = self.policy.replace == "swap" and 2 * len(self.free) <= self.slots - self.first
        slot = self.free.pop()
        self.words[slot], self.slot_of[word] = word, slot
        self.queue.insert(slot)
        if self.policy.place == "bottom":
            self.order.to_bottom(slot)
        elif self.policy.place == "top":
            self.order.to_top(slot)
        self._adjust(slot)
        return teaches

    def touch(self, slot: int) -> None:
        self._adjust(slot)
        self.queue.refresh(slot)
        if self.policy.replace == "tag":
            self.marked.add(slot)

    def victims(self, may_go: Callable[[Phrase], bool]) -> list[int]:
        match self.policy.replace:
            case "freeze":
                return []
            case "lru":
                return [self.queue.oldest()] if may_go(self.words[self.queue.oldest()]) else []
            case "deepest":
                return [self.order.deepest()]
            case "swap":
                marked, self.marked = self.marked, set()
                return [slot for slot in reversed(range(self.first, self.slots)) if slot not in marked]
        for _ in range(64):
            slot = self._random_slot() if self.policy.replace == "random" else self._advance_hand()
            if may_go(self.words[slot]):
                if slot not in self.marked:
                    return [slot]
                self.marked.remove(slot)
        return []

    def _adjust(self, slot: int) -> None:
        if self.policy.adjust != "none":
            self.order.adjust(slot, self.policy.adjust)

    def _advance_hand(self) -> int:
        slot = self.hand
        self.hand = slot + 1 if slot + 1 < self.slots else self.first
        return slot

    def _random_slot(self) -> int:
        self.state = (self.state * 6364136223846793005 + 1442695040888963407) % (1 << 64)
        return self.first + ((self.state >> 32) * (self.slots - self.first) >> 32)
