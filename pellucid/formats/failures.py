"""What other libraries say when they fail, made fit to show."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pellucid.errors import InvalidInputError, PellucidError

# Some quote a file object or a path on the server.
_PRIVATE = re.compile(r"""<.*>|['"](?:/|[A-Za-z]:\\)[^'"]*['"]|(?<![\w/])/(?:[\w.-]+/)+[\w.-]*""")
# A message may quote a whole header, and the search takes the square of its length.
_LONGEST_SEARCHED = 8192


def plain_words(error: BaseException) -> str:
    """Its first sentence or so, without any traceback or path."""
    text = str(error).partition("Traceback (most")[0][:_LONGEST_SEARCHED]
    return " ".join(_PRIVATE.sub("", " ".join(text.split())).split())[:200] or type(error).__name__


@contextmanager
def explaining_encoder(failure: str, remedy: str) -> Iterator[None]:
    """Encoders fail on data that they cannot take with every kind of exception."""
    try:
        yield
    except (PellucidError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno is not None:  # The disk's fault, not the encoder's.
            raise
        raise InvalidInputError(f"{failure} ({plain_words(error)}). {remedy}") from error
