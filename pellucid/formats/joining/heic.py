"""A HEIC file has the items of all its images, and the groups that make them views or a burst."""

from pellucid.formats.contents import File
from pellucid.formats.heif_boxes import clip_of, with_clip
from pellucid.formats.heif_items import Heif
from pellucid.formats.joining.pieces import Joining

_PICTURES = (b"hvc1", b"av01", b"grid", b"iovl", b"iden")


def join(joining: Joining, file: File) -> list[str]:
    original = Heif.parse(joining.original().read())
    shown, joined, clip = _top_level(original), Heif(b"", 0, {}), None
    renumbered: dict[int, int] = {}
    for piece in joining.pieces:
        own = Heif.parse(data := piece.path.read_bytes())
        numbers = dict(zip(own.items, range(len(joined.items) + 1, 1 << 16), strict=False))
        old = shown[piece.number] if piece.number < len(shown) else 0
        renumbered[old] = joined.adopt(own)
        joined.groups += [(kind, [numbers[each] for each in members]) for kind, members in own.groups]
        if old == original.primary or not joined.primary:
            joined.brands, joined.primary, clip = own.brands, renumbered[old], clip_of(data)
    for kind, members in original.groups:
        if renumbered.keys() >= set(members):
            joined.groups.append((kind, [renumbered[each] for each in members]))
    file.write(with_clip(joined.built(), *clip) if clip else joined.built())
    return []


def _top_level(heif: Heif) -> list[int]:
    """The items that are images of their own, in the order in which libheif lists them."""
    return [
        number
        for number, item in sorted(heif.items.items())
        if item.kind in _PICTURES and not item.is_hidden and not item.links.keys() & {b"thmb", b"auxl"}
    ]
