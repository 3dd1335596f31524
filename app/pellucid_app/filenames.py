"""Users' file names, made safe to show and to send back. None of them ever reaches a path or a key."""

import re
import unicodedata
from urllib.parse import quote

from pellucid.formats import format_for_path

# In bytes. File systems allow 255, and the names of downloads are longer by a word.
_LONGEST_NAME = 200


def plain_name(name: str | None) -> str | None:
    """The name without its folders and without control or direction-changing characters."""
    last = re.split(r"[/\\]", name or "")[-1]
    # The zero-width joiners are part of the spelling in Persian and in Indic scripts.
    kept = [char for char in last if unicodedata.category(char)[0] != "C" or char in "\u200c\u200d"]
    return "".join(kept).encode()[-_LONGEST_NAME:].decode(errors="ignore").strip() or None


def split_name(name: str) -> tuple[str, str]:
    """The stem and the suffix, which is empty unless it tells a format: ("scan", ".nii.gz")."""
    known = format_for_path(name)
    length = next((len(own) for own in known.suffixes if name.lower().endswith(own)), 0) if known else 0
    stem, suffix = name[: len(name) - length], name[len(name) - length :]
    return re.sub(r"(?i)\.ome$", "", stem) if known else stem, suffix


def download_name(upload: str | None, output: str, suffix: str) -> str:
    """For "scan.png", "scan-restored.png" or "scan-certainty.tif": never the name of the input itself."""
    stem, own = split_name(upload or "")
    if (known := format_for_path(own)) and suffix in known.suffixes and known.name in ("jpeg", "tiff"):
        suffix = own.lower()
    label = "restored" if output == "image" else output
    return "-".join(filter(None, [stem.strip(". "), label])) + suffix


def content_disposition(name: str) -> str:
    """The header, with a plain name for old clients and the true one for the rest (RFC 6266)."""
    plain = re.sub(r"[^A-Za-z0-9._ ()+-]", "_", name)
    exact = "" if plain == name else f"; filename*=UTF-8''{quote(name, safe='')}"
    return f'attachment; filename="{plain}"{exact}'
