"""The playground at `/`: static files, served as they are."""

from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, Response

from pellucid.jobs.errors import NotFoundError

router = APIRouter(include_in_schema=False)

# Not left to `mimetypes`, which on some systems gives scripts a type that browsers refuse.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# With Trusted Types required and no policy allowed, no string can ever become markup.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "
    "trusted-types 'none'"
)
_HEADERS = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache", "Referrer-Policy": "no-referrer"}
_FILES = {
    file.name: (file.read_bytes(), _MEDIA_TYPES[suffix])
    for file in (files(__name__) / "static").iterdir()
    if (suffix := PurePath(file.name).suffix) in _MEDIA_TYPES
}


@router.api_route("/", methods=["GET", "HEAD"], operation_id="playground")
async def page() -> Response:
    return await asset("index.html")


@router.get("/playground/{name}", operation_id="playgroundFile")
async def asset(name: str) -> Response:
    if name not in _FILES:
        raise NotFoundError("The playground has no such file. Reload its page.")
    content, media_type = _FILES[name]
    return Response(content, headers=_HEADERS, media_type=media_type)
