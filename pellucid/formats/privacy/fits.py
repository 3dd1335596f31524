"""A FITS file's cards and other extensions."""

import warnings
from dataclasses import replace
from typing import Any

from astropy.io import fits

from pellucid.erasure import Erased
from pellucid.formats.privacy.covering import Places, covered
from pellucid.formats.privacy.words import Vocabulary
from pellucid.formats.science.fits import COORDINATES, EMPTY_PRIMARY, OF_THE_SAMPLES
from pellucid.formats.science.fits_blocks import BLOCK
from pellucid.formats.science.fits_others import without_images

# The standard's kinds of axis, projections, frames and units.
_WORDS = Vocabulary("""
ra dec glon glat elon elat hpln hplt hgln hglt crln crlt slon slat tan sin arc stg zea zpn azp szp air cyp cea
car mer sfl par mol ait cop coe cod coo bon pco tsc csc qsc hpx xph ncp gls tpv tnx zpx sip tab log freq ener
wavn vrad wave vopt zopt awav velo felo beta f w v a lsr hel obs stokes complex linear pixel rgb time utc tai
tt mjd jd icrs fk no e gappt topocent geocentr barycent heliocen lsrk lsrd galactoc localgrp cmbdipol source
deg degree degrees arcmin arcsec mas rad hz khz mhz ghz m km cm mm um nm angstrom s d h min ev kev j image
x y z pm ms us ns
""")


def stripped(kept: Any) -> Any:
    """Only the cards that tell of the samples and of their coordinates, without their comments."""
    cards = []
    with warnings.catch_warnings(action="ignore"):
        for card in kept.header.cards:
            if card.keyword and any(kind.fullmatch(card.keyword) for kind in (COORDINATES, OF_THE_SAMPLES)):
                value = _value_of(card)
                if isinstance(value, int | float) or value in _WORDS:
                    cards.append((card.keyword, value))
    return replace(kept, header=fits.Header(cards), before=b"", after=b"")


def _value_of(card: Any) -> Any:
    try:
        return card.value
    except fits.VerifyError:
        return None


def erased(kept: Any, places: Erased) -> Any:
    """Images of the same size, such as the errors, are painted over. Other images go, and tables stay."""
    before = kept.before and _covered(kept.before, places)
    after = _covered(EMPTY_PRIMARY + kept.after, places)[BLOCK:]
    return kept if (before, after) == (kept.before, kept.after) else replace(kept, before=before, after=after)


def _covered(data: bytes, places: Erased) -> bytes:
    """`data` is a whole file."""
    if isinstance(places, bool):
        return without_images(data)
    return without_images(
        data, lambda unit: _painted(unit, places) if unit.shape[-2:] == places.shape else None
    )


def _painted(unit: Any, places: Places) -> bytes:
    """Without compression."""
    header = unit.header.copy()
    for name in ("CHECKSUM", "DATASUM"):
        header.remove(name, ignore_missing=True)
    if isinstance(unit, fits.CompImageHDU) and "SIMPLE" in header:
        header = fits.ImageHDU(unit.data, header, do_not_scale_image_data=True).header
    samples = covered(unit.data, places)
    stored = samples.astype(samples.dtype.newbyteorder(">")).tobytes()
    return bytes(header.tostring().encode("ascii", "replace") + stored + bytes(-len(stored) % BLOCK))
