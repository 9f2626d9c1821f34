"""The two hashes of `cm`."""

MASK32, MASK64 = (1 << 32) - 1, (1 << 64) - 1


def spread(value: int) -> int:
    """The value times the page's `FACTOR`, in 64 bits."""
    return value * 0x9E3779B97F4A7C15 & MASK64


def H(*values: int) -> int:
    digest = 0
    for value in values:
        digest = ((((digest << 15) | (digest >> 17)) ^ value) * 0x9E3779B1 + 1) & MASK32
    return digest
