"""What other libraries say when they fail, made fit to show."""

import re

# Some quote a file object or a path on the server.
_PRIVATE = re.compile(r"""<.*>|['"](?:/|[A-Za-z]:\\)[^'"]*['"]|(?<![\w/])/(?:[\w.-]+/)+[\w.-]*""")


def plain_words(error: BaseException) -> str:
    """Its first sentence or so, without any traceback or path."""
    text = str(error).partition("Traceback (most")[0]
    return " ".join(_PRIVATE.sub("", " ".join(text.split())).split())[:200] or type(error).__name__
