"""Living under a path prefix, behind a proxy that may or may not strip it."""

from starlette.types import ASGIApp, Receive, Scope, Send


class UnderPrefix:
    """ASGI middleware, outside all other."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            has_it = f"{scope['path']}/".startswith(f"{self._prefix}/")
            scope.update(root_path=self._prefix, path=("" if has_it else self._prefix) + scope["path"])
        await self._app(scope, receive, send)


def route_path(scope: Scope) -> str:
    """The request's path without the prefix."""
    return str(scope["path"].removeprefix(scope.get("root_path", "")))
