import asyncio
import inspect

import pytest

import pellucid


class Awaiting:
    """An AsyncClient that is called like a Client, so that one test serves both."""

    def __init__(self, *arguments, **options):
        self._runner = asyncio.Runner()
        self._client = pellucid.AsyncClient(*arguments, **options)

    def __getattr__(self, name):
        method = getattr(self._client, name)
        assert inspect.iscoroutinefunction(method)
        return lambda *arguments, **options: self._runner.run(method(*arguments, **options))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.aclose()
        self._runner.close()


@pytest.fixture(params=[pellucid.Client, Awaiting], ids=["blocking", "asyncio"])
def connect(request):
    return request.param
