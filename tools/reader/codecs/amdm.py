"""The `amdm` codec: an LZW dictionary, with smaller ones above it as caches."""

from collections.abc import Iterator

from ..errors import Unreadable, require
from .amdm_level import Level, Policy
from .coders import Bits, Output, Phrase, width
from .parameters import Parameters, between, one_of

SCHEMA = {
    "levels": between(1, 4),
    "sizes": between(2, 65536, most=4),
    "generate": one_of("concat none", most=4),
    "codeword": one_of("fixed gamma tree", most=4),
    "flag": one_of("unary binary switch"),
    "place": one_of("ascending bottom top", most=4),
    "replace": one_of("fifo freeze lru random deepest swap tag", most=4),
    "update": one_of("none promote demote", most=4),
    "adjust": one_of("none splay front climb", most=4),
    "seed": between(0, (1 << 32) - 1),
}
DEFAULT_LISTS = {
    "sizes": "128/2048",
    "codeword": "tree/fixed",
    "place": "bottom/ascending",
    "replace": "deepest/lru",
    "adjust": "splay/none",
}


def read_policies(parameters: Parameters) -> list[Policy]:
    def spread(key: str, count: int) -> list[str]:
        values = parameters[key].split("/")
        if len(values) > max(count, 1) and parameters[key] != DEFAULT_LISTS.get(key):
            raise Unreadable(f"{key} has more values than levels")
        return [values[-1 if i == count - 1 else min(i, max(len(values) - 2, 0))] for i in range(count)]

    levels = int(parameters["levels"])
    columns = [spread(key, levels) for key in ("sizes", "generate", "codeword", "place", "replace", "adjust")]
    columns.append([*spread("update", levels - 1), "none"])
    policies = [Policy(int(size), *rest) for size, *rest in zip(*columns, strict=True)]
    for number in range(levels):
        if any(_refusals(policies, number)):
            raise Unreadable(f"the parameters of level {number + 1} do not work together")
    return policies


def _refusals(policies: list[Policy], number: int) -> Iterator[bool]:
    policy = policies[number]
    tree, concat = policy.codeword == "tree", policy.generate == "concat"
    yield policy.adjust in (("front", "climb") if tree else ("splay",))
    yield not tree and policy.size > 1024 and (policy.adjust == "front" or policy.place == "top")
    yield policy.replace == "deepest" and policy.codeword == "fixed"
    if number == len(policies) - 1:
        yield policy.size < 256
        yield concat and (policy.size == 256 or policy.replace == "deepest")
    else:
        yield concat and policies[-1].generate == "none"
        yield not concat and policy.update == "none"
        yield number == 0 and policy.update == "demote"


def _with_prefixes(word: Phrase) -> Iterator[Phrase]:
    """The word, its prefix, that one's prefix and so on, except the single byte."""
    while word.prefix:
        yield word
        word = word.prefix


class Model:
    def __init__(self, parameters: Parameters, length: int) -> None:
        policies, seed = read_policies(parameters), int(parameters["seed"])
        self.upper = [Level(policy, False, length, seed) for policy in policies[:-1]]
        self.last = Level(policies[-1], True, length, seed)
        self.levels = [*self.upper, self.last]
        self.flag = parameters["flag"]
        self.previous = len(self.upper)

    def step(self, bits: Bits, output: Output) -> None:
        depth = self.previous = self._read_level(bits)
        require(depth < len(self.levels), "a flag names no level")
        level = self.levels[depth]
        slot = level.order.read(bits)
        require(slot in level.words, "a codeword names an empty slot")
        word = level.words[slot]
        output.write(word)
        if level is not self.last:
            level.touch(slot)
        self.last.touch(self.last.slot_of[word])
        if self.last.policy.replace == "lru":
            for prefix in _with_prefixes(word):
                self.last.queue.refresh(self.last.slot_of[prefix])
        for number in range(depth):
            if self.upper[number].policy.update == "promote":
                self._enter(number, word)
        if self.last.policy.generate == "concat" and self._make_room(word):
            self._add(word.extend(output), word)

    def _read_level(self, bits: Bits) -> int:
        if not self.upper:
            return 0
        if self.flag == "binary":
            return bits.read(width(len(self.levels)))
        if self.flag == "switch":
            if not bits.read():
                return self.previous
            other = bits.read(width(len(self.upper)))
            return other if other < self.previous else other + 1
        ones = 0
        while ones < len(self.upper) and bits.read():
            ones += 1
        return ones

    def _enter(self, number: int, word: Phrase) -> None:
        level = self.upper[number]
        if word in level.slot_of:
            return
        if not level.free:
            for slot in level.victims(lambda _: True):
                victim = level.empty(slot)
                if self.levels[number + 1].policy.update == "demote":
                    self._enter(number + 1, victim)
        if level.free and level.fill(word):
            level.marked.add(level.slot_of[word])

    def _make_room(self, sent: Phrase) -> bool:
        """Returns whether the last level can now take a child of the word just sent."""
        if not self.last.free:
            for slot in self.last.victims(lambda word: not word.children and word is not sent):
                victim = self.last.empty(slot)
                victim.forget()
                for level in self.upper:
                    if victim in level.slot_of:
                        level.empty(level.slot_of[victim])
        return bool(self.last.free) and sent in self.last.slot_of

    def _add(self, word: Phrase, prefix: Phrase) -> None:
        last = self.last
        if last.fill(word):
            slots = [last.slot_of[each] for each in _with_prefixes(word)]
            last.marked.add(next(slot for slot in reversed(slots) if slot not in last.marked))
        if prefix.length > 1:
            last.queue.refresh(last.slot_of[word], behind=last.slot_of[prefix])
        for number, level in enumerate(self.upper):
            if level.policy.generate == "concat":
                self._enter(number, word)


def decode(parameters: Parameters, stream: bytes, length: int) -> bytes:
    model, bits, output = Model(parameters, length), Bits(stream), Output(length)
    while not output.full():
        model.step(bits, output)
    bits.finish()
    return bytes(output.data)
