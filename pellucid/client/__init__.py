"""The HTTP client.

Each call is written once, in `calls`, as a generator that yields what it needs done. `drivers` has the two
loops that do it, one blocking and one for asyncio. Nothing here loads numba.
"""

from pellucid.client.drivers import AsyncClient, Client

__all__ = ["AsyncClient", "Client"]
