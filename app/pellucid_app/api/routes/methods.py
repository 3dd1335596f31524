"""The methods on offer."""

from fastapi import APIRouter

from pellucid_app.catalogue import Catalogue, list_methods

router = APIRouter(prefix="/v1", tags=["methods"])


@router.get("/methods", operation_id="listMethods")
async def get_methods() -> Catalogue:
    """Each method, with the JSON Schema of its parameters. This needs no key."""
    return list_methods()
