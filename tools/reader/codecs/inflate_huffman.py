"""Huffman's method, with ties and overlong codes settled as zlib settles them."""

# A weight, a height and a number.
Node = tuple[int, int, int]


def huffman(counts: list[int], longest: int) -> list[int]:
    joined = _join(counts)
    depths, per_length, overlong = [0] * (2 * len(counts)), [0] * 16, 0
    for node, parent in reversed(joined):
        overlong += depths[parent] == longest
        depths[node] = min(depths[parent] + 1, longest)
        per_length[depths[node]] += node < len(counts)
    if overlong:
        for _ in range((overlong + 1) // 2):
            length = max((each for each in range(1, longest) if per_length[each] > 0), default=1)
            per_length[length] -= 1
            per_length[length + 1] += 2
            per_length[longest] -= 1
        lengths = [length for length in range(longest, 0, -1) for _ in range(per_length[length])]
        for node, length in zip([node for node, _ in joined if node < len(counts)], lengths, strict=False):
            depths[node] = length
    return depths[: len(counts)]


def _join(counts: list[int]) -> list[tuple[int, int]]:
    """Each node with its parent, the lightest first."""
    heap = [(count, 0, symbol) for symbol, count in enumerate(counts) if count]
    while len(heap) < 2:
        heap.append((1, 0, heap[-1][2] + 1 if heap and heap[-1][2] < 2 else 0))
    for i in reversed(range(len(heap) // 2)):
        _sink(heap, i)
    joined: list[tuple[int, int]] = []
    while len(heap) > 1:
        first, heap[0] = heap[0], heap[-1]
        heap.pop()
        _sink(heap, 0)
        second, parent = heap[0], len(counts) + len(joined) // 2
        joined += [(first[2], parent), (second[2], parent)]
        heap[0] = (first[0] + second[0], max(first[1], second[1]) + 1, parent)
        _sink(heap, 0)
    return joined


def _sink(heap: list[Node], i: int) -> None:
    while 2 * i + 1 < len(heap):
        child = 2 * i + 1
        if child + 1 < len(heap) and heap[child + 1][:2] <= heap[child][:2]:
            child += 1
        if heap[i][:2] <= heap[child][:2]:
            break
        heap[i], heap[child], i = heap[child], heap[i], child
