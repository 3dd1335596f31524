"""Which items of an AVIF file are images of their own."""

from pellucid.formats.pictures.heif.heif_items import Heif


def picture_items(heif: Heif) -> list[int]:
    """In order. Tiles and gain maps are not among them, even where they are not marked as hidden."""
    parts = {
        number
        for item in heif.items.values()
        # A gain map's item names the base picture first.
        for number in item.links.get(b"dimg", [])[item.kind == b"tmap" :]
    }
    return sorted({heif.primary, *set(heif.shown) - parts})
