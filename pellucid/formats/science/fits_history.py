"""Pellucid's line among the HISTORY cards of a FITS header."""

import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

from astropy.io import fits

from pellucid.formats.history import LINE

# The characters on a card, and the cards that the longest line takes.
_WIDTH, _MOST_CARDS = 72, 10


def with_history(cards: Sequence[Any], line: str) -> list[Any]:
    """With this line last, in place of any that an earlier restoration left."""
    earlier = {index for start in range(len(cards)) for index in _line_from(cards, start)}
    added = [fits.Card("HISTORY", text) for text in textwrap.wrap(line, _WIDTH, break_on_hyphens=False)]
    return [card for index, card in enumerate(cards) if index not in earlier] + added


def _line_from(cards: Sequence[Any], start: int) -> range:
    """The places of the cards that hold a line, if one begins here."""
    run = itertools.takewhile(lambda card: card.keyword == "HISTORY", cards[start : start + _MOST_CARDS])
    texts = itertools.accumulate((str(card.value) for card in run), "{} {}".format)
    return range(start, next((end for end, text in enumerate(texts, start + 1) if LINE.fullmatch(text)), 0))
