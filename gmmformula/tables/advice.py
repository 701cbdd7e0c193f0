"""Advice that names calls: of use at the keyboard, and out of place in a paper."""

import re
from collections.abc import Iterable

from gmmformula.tables.cells import Text

_CALL = re.compile(r"""\b[a-z_]+=(?!=)|\b(?:gf|res|pd)\.[A-Za-z]|\b[a-z_]+\((?:\)|["'.])""")
_SENTENCE_END = re.compile(r"(?<=\.) (?=\S)")
_REASON = re.compile(r", since [^,]*(?=\.$)")


class Advice(str):
    """A note of our own, which an exported table gives without its calls."""

    __slots__ = ()


def has_call(text: str) -> bool:
    """Say whether text names an option or a function."""
    return bool(_CALL.search(text))


def without_calls(text: str) -> str:
    """Keep the first sentence, which states the fact, and those others that name no call."""
    first, *others = _SENTENCE_END.split(text)
    first = _REASON.sub(lambda reason: "" if has_call(reason[0]) else reason[0], first)
    return " ".join([first, *(sentence for sentence in others if not has_call(sentence))])


def for_print(notes: Iterable[Text]) -> list[Text]:
    """Take the calls out of our own notes. The user's stay as they were typed."""
    return [without_calls(note) if isinstance(note, Advice) else note for note in notes]
