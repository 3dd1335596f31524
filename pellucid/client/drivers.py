"""The two clients. They differ only in how they carry out a call's effects."""

import asyncio
import inspect
import time
from collections.abc import Callable, Coroutine
from functools import partial, wraps
from typing import Any, ClassVar, Concatenate, Generic, ParamSpec, Self, TypeVar, cast, get_args

import httpx

from pellucid import __version__
from pellucid.client.calls import Calls
from pellucid.client.effects import Effect, Flow, ReportProgress, Send, Sleep, Work
from pellucid.client.retrying import Link
from pellucid.errors import InvalidParameterError

P = ParamSpec("P")
T = TypeVar("T")
Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)

# Reading must outlast a long poll, and the conversion of a large output.
_TIMEOUT = httpx.Timeout(120, connect=10)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class _Base(Generic[Http]):
    _http_class: ClassVar[Any]

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        retry_seconds: float = 120,
        **http_options: Any,
    ) -> None:
        """
        Parameters
        ----------
        url
            The service's address, with a path if a proxy serves it under one.
        api_key
            One of the service's keys, if it has any.
        retry_seconds
            For how long a request is tried again while the service is busy or out of reach.
        **http_options
            For httpx's client, such as `timeout`, `verify`, `proxy` or `headers`.
        """
        address = _address(url)
        # A proxy that is set for the internet cannot reach this machine's own service.
        is_local = address.scheme == "http" and address.host in _LOOPBACK
        defaults = {"timeout": _TIMEOUT, "trust_env": not is_local}
        headers = httpx.Headers({"User-Agent": f"pellucid/{__version__}", **_authorization(api_key)})
        headers.update(http_options.pop("headers", None))
        self._http: Http = self._http_class(base_url=address, headers=headers, **defaults | http_options)
        self._url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._calls = Calls(Link(self._url, retry_seconds))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._url!r})"


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(str(url).strip())
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host or address.query:
        raise InvalidParameterError("The service's address must be written as in http://127.0.0.1:8000.")
    return address


def _authorization(api_key: str | None) -> dict[str, str]:
    key = (api_key or "").strip()
    if not (key.isascii() and key.isprintable()):
        raise InvalidParameterError("The API key holds characters that no header can. Copy it again.")
    return {"Authorization": f"Bearer {key}"} if key else {}


def _dressed(method: Callable[..., Any], call: Callable[..., Any]) -> Any:
    """Give a client's method the name, the text and the signature of its call, for help() and editors."""
    signature = inspect.signature(call)
    returned = get_args(signature.return_annotation)[-1]
    vars(wraps(call)(method))["__signature__"] = signature.replace(return_annotation=returned)
    return method


def _blocking(call: Callable[Concatenate[Calls, P], Flow[T]]) -> "Callable[Concatenate[Client, P], T]":
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        flow = call(self._calls, *args, **kwargs)
        resume = partial(flow.send, None)
        while True:
            try:
                effect = resume()
            except StopIteration as end:
                return cast(T, end.value)
            try:
                resume = partial(flow.send, self._perform(effect))
            except BaseException as error:  # Ctrl-C too, so that the call can erase its job.
                resume = partial(flow.throw, error)

    return cast("Callable[Concatenate[Client, P], T]", _dressed(method, call))


def _awaited(
    call: Callable[Concatenate[Calls, P], Flow[T]],
) -> "Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]]":
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        flow = call(self._calls, *args, **kwargs)
        resume = partial(flow.send, None)
        while True:
            try:
                effect = resume()
            except StopIteration as end:
                return cast(T, end.value)
            try:
                resume = partial(flow.send, await self._perform(effect))
            except (Exception, asyncio.CancelledError) as error:
                resume = partial(flow.throw, error)

    return cast("Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]]", _dressed(method, call))


class Client(_Base[httpx.Client]):
    """A Pellucid service, used as the library is. One client can serve many threads."""

    _http_class = httpx.Client

    enhance = _blocking(Calls.enhance)
    analyze = _blocking(Calls.analyze)
    run = _blocking(Calls.run)
    submit = _blocking(Calls.submit)
    job = _blocking(Calls.job)
    jobs = _blocking(Calls.jobs)
    wait = _blocking(Calls.wait)
    result = _blocking(Calls.result)
    download = _blocking(Calls.download)
    cancel = _blocking(Calls.cancel)
    delete = _blocking(Calls.delete)
    methods = _blocking(Calls.methods)

    def close(self) -> None:
        """Close the connections."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _perform(self, effect: Effect) -> Any:
        match effect:
            case Send(method, path, options, sink):
                with self._http.stream(method, path, **options) as response:
                    if sink and response.is_success:
                        write = sink(response)
                        for chunk in response.iter_bytes():
                            write(chunk)
                    else:
                        response.read()
                return response
            case Sleep(seconds):
                return time.sleep(seconds)
            case Work(function):
                return function()
            case ReportProgress(callback, fraction):
                return callback(fraction)


class AsyncClient(_Base[httpx.AsyncClient]):
    """`Client` for asyncio. Files are encoded and decoded off the event loop."""

    _http_class = httpx.AsyncClient

    enhance = _awaited(Calls.enhance)
    analyze = _awaited(Calls.analyze)
    run = _awaited(Calls.run)
    submit = _awaited(Calls.submit)
    job = _awaited(Calls.job)
    jobs = _awaited(Calls.jobs)
    wait = _awaited(Calls.wait)
    result = _awaited(Calls.result)
    download = _awaited(Calls.download)
    cancel = _awaited(Calls.cancel)
    delete = _awaited(Calls.delete)
    methods = _awaited(Calls.methods)

    async def aclose(self) -> None:
        """Close the connections."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _perform(self, effect: Effect) -> Any:
        match effect:
            case Send(method, path, options, sink):
                async with self._http.stream(method, path, **options) as response:
                    if sink and response.is_success:
                        write = sink(response)
                        async for chunk in response.aiter_bytes():
                            write(chunk)
                    else:
                        await response.aread()
                return response
            case Sleep(seconds):
                return await asyncio.sleep(seconds)
            case Work(function):
                return await asyncio.to_thread(function)
            case ReportProgress(callback, fraction):
                answer = callback(fraction)
                return await answer if inspect.isawaitable(answer) else answer
