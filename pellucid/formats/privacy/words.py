"""Telling a standard's own words from free text."""

import re

# A longer number may be a patient's or a serial number.
_WORD = re.compile(r"[^\W\d_]+|\d{6,}")


class Vocabulary:
    """`text in vocabulary` holds if it has only these words, in any letter case, and short numbers."""

    def __init__(self, words: str) -> None:
        self._words = frozenset(words.casefold().split())

    def __contains__(self, text: object) -> bool:
        return isinstance(text, str) and self._words.issuperset(_WORD.findall(text.casefold()))
