"""A stage's bitstream parameters, which have just one spelling."""

import re
from dataclasses import dataclass

from ..errors import Unreadable


@dataclass(frozen=True)
class Domain:
    """The numbers or the words that a parameter may have, and how many of them."""

    values: range | tuple[str, ...]
    most: int = 1

    def __contains__(self, text: str) -> bool:
        if isinstance(self.values, range):
            return re.fullmatch("0|-?[1-9][0-9]{0,18}", text) is not None and int(text) in self.values
        return text in self.values


def between(low: int, high: int, most: int = 1) -> Domain:
    return Domain(range(low, high + 1), most)


def one_of(words: str, most: int = 1) -> Domain:
    return Domain(tuple(words.split()), most)


Schema = dict[str, Domain]
Parameters = dict[str, str]


def parse(text: str, schema: Schema) -> Parameters:
    pairs = [pair.partition("=") for pair in text.split(",")] if text else []
    if [key for key, _, _ in pairs] != sorted(schema):
        raise Unreadable(f"the parameters {text!r} do not have the keys {sorted(schema)}")
    for key, _, value in pairs:
        items = value.split("/")
        if len(items) > schema[key].most or not all(item in schema[key] for item in items):
            raise Unreadable(f"{key} cannot be {value!r}")
    return {key: value for key, _, value in pairs}
