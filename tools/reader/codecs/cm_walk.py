"""The walk of `cm` down a tree, where sixteen chances are mixed for each step."""

from collections import defaultdict
from collections.abc import Hashable
from operator import add, mul

from .bwt2_rows import clamp
from .bwt_coder import STRETCH, Coder, squash
from .bwt_tree import Tree
from .cm_contexts import Contexts
from .cm_histories import FIRST_CHANCE, NEXT, Slots

RATES = [160] * 12 + [3072, 160, 160, 3072]


class Walker:
    """The tree, the chances and the weights of one kind of page. All kinds share the slots."""

    def __init__(self, coder: Coder, tree: Tree, slots: Slots, contexts: Contexts) -> None:
        self.coder, self.tree, self.slots, self.contexts = coder, tree, slots, contexts
        # Chances: by a history in the first twelve lanes, and by a node or a trust in the others.
        self.history_lanes = [[FIRST_CHANCE.copy() for _ in range(12)] for _says in range(3)]
        self.other_lanes: defaultdict[Hashable, list[int]] = defaultdict(lambda: [32768] * 256)
        self.weights: defaultdict[Hashable, list[int]] = defaultdict(lambda: [2600] * 16 + [0] * 16)

    def walk(self, guess: int | None, other: int | None, trust: int, other_trust: int) -> int:
        contexts, selector = self.contexts.of(0 if guess is None else 256 + guess)
        alphabet, node, low, depth = self.tree.alphabet, self.tree.root, 0, 0
        while node:
            if depth % 4 == 0:
                slots, within = [self.slots.find(context, alphabet[node]) for context in contexts], 1
            says, other_says = (
                0 if each is None else 1 + (each > alphabet[node - 1]) for each in (guess, other)
            )
            histories = [slot[within] for slot in slots]
            lanes = self.history_lanes[says] + [
                self.other_lanes[12, self.contexts.last & 255],
                self.other_lanes[13, says, other_says, min(depth, 3)],
                self.other_lanes[14, says, other_says],
                self.other_lanes[15, says],
            ]
            orders = 4 - histories[:4].count(0), sum(histories[i] > 0 for i in (5, 6, 8))
            sets = [
                self.weights["a", node],
                self.weights["b", trust >> 2, says, other_says],
                self.weights["c", orders, min(depth, 7)],
                self.weights["d", selector],
            ]
            right = self._read_side(lanes, [*histories, node, trust, other_trust, node], sets)
            for slot, history in zip(slots, histories, strict=True):
                slot[within] = NEXT[history][right]
            guess, other = guess if says == 1 + right else None, other if other_says == 1 + right else None
            low, node = node if right else low, self.tree.children[node][right]
            within, depth = 2 * within + right, depth + 1
        return alphabet[low]

    def _read_side(self, lanes: list[list[int]], places: list[int], sets: list[list[int]]) -> int:
        known = [lane[place] for lane, place in zip(lanes, places, strict=True)]
        inputs = [STRETCH[each >> 4] for each in known] + [(each - 32768) >> 6 for each in known]
        weights = [(a >> 2) + (b >> 2) + (c >> 2) + (d >> 2) for a, b, c, d in zip(*sets, strict=True)]
        chance = squash(sum(map(mul, inputs, weights)) >> 14)
        right = self.coder.bit(chance)
        if error := (65536 * right - chance + 16) >> 5:
            changes = [(x * error + 16384) >> 15 for x in inputs]
            for each in sets:
                each[:] = clamp(list(map(add, each, changes)))
        for lane, place, old, rate in zip(lanes, places, known, RATES, strict=True):
            lane[place] = old - ((old * rate) >> 16) + right * (rate - 1)
        return right
