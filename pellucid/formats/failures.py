"""What other libraries say when they fail, made fit to show."""

import re
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pellucid.errors import InvalidInputError, PellucidError

# Some quote a file object or a path on the server.
_PRIVATE = re.compile(r"""<.*>|['"](?:/|[A-Za-z]:\\)[^'"]*['"]|(?<![\w/])/(?:[\w.-]+/)+[\w.-]*""")
# A message may quote a whole header, and the search takes the square of its length.
_LONGEST_SEARCHED = 8192
_OWN_CODE = Path(__file__).parent.parent
_LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib")]
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


def is_own_fault(error: BaseException) -> bool:
    """Whether it tells of a mistake in the code, or of a library that has changed, and not of the data."""
    if isinstance(error, ImportError | DeprecationWarning | FutureWarning):
        return True
    if not isinstance(error, AttributeError | TypeError | NameError | AssertionError):
        return False
    # Other libraries raise these on bad bytes too. Compiled code has relative paths: its caller is to blame.
    files = (Path(frame.f_code.co_filename) for frame, _ in traceback.walk_tb(error.__traceback__))
    callers = [file for file in files if file.is_absolute()]
    return bool(callers) and not _is_of_a_library(callers[-1])


def _is_of_a_library(file: Path) -> bool:
    is_installed = _PACKAGE_FOLDERS & set(file.parts) or any(map(file.is_relative_to, _LIBRARIES))
    return bool(is_installed) and not file.is_relative_to(_OWN_CODE)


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
        # An errno is the disk's fault, not the encoder's.
        if is_own_fault(error) or (isinstance(error, OSError) and error.errno is not None):
            raise
        raise InvalidInputError(f"{failure} ({plain_words(error)}). {remedy}") from error
