"""What other libraries say when they fail, made fit to show."""

import re

# Some quote a file object or a path on the server.
_PRIVATE = re.compile(r"""<.*>|['"](?:/|[A-Za-z]:\\)[^'"]*['"]|(?<![\w/])/(?:[\w.-]+/)+[\w.-]*""")
# A message may quote a whole header, and the search takes the square of its length.
_LONGEST_SEARCHED = 8192


def plain_words(error: BaseException) -> str:
    """Its first sentence or so, without any traceback or path."""
    text = str(error).partition("Traceback (most")[0][:_LONGEST_SEARCHED]
    return " ".join(_PRIVATE.sub("", " ".join(text.split())).split())[:200] or type(error).__name__
