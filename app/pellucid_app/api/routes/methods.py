"""The methods and formats on offer."""

from fastapi import APIRouter
from pydantic import BaseModel

from pellucid.catalogue import Catalogue, list_methods
from pellucid.formats import FORMATS

router = APIRouter(prefix="/v1", tags=["methods"])


@router.get("/methods", operation_id="listMethods")
async def get_methods() -> Catalogue:
    """Each method, with the JSON Schema of its parameters. This needs no key."""
    return list_methods()


class FormatInfo(BaseModel):
    name: str
    title: str
    suffixes: list[str]
    writable: bool


class Formats(BaseModel):
    formats: list[FormatInfo]


@router.get("/formats", operation_id="listFormats")
async def get_formats() -> Formats:
    """The formats that this service has the packages for. This needs no key."""
    return Formats(
        formats=[
            FormatInfo(
                name=each.name, title=each.title, suffixes=[*each.suffixes], writable=not each.written_as
            )
            for each in FORMATS.values()
            if each.available
        ]
    )
