"""A HEIC file has the items of all its images, and the groups that make them views or a burst."""

from pellucid.formats.contents import File
from pellucid.formats.joining.pieces import Joining
from pellucid.formats.pictures.heif.heif_boxes import clip_of, with_clip
from pellucid.formats.pictures.heif.heif_items import Heif
from pellucid.formats.pictures.heif.heif_pictures import picture_items


def join(joining: Joining, file: File) -> list[str]:
    original = Heif.parse(joining.original().read())
    shown = picture_items(original) if joining.target.name == "avif" else original.shown
    joined, clip = Heif(b"", 0, {}), None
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
