"""`pellucid serve`: Valkey, a worker and the API on one machine, started, kept alive and stopped together."""

import fcntl
import http.client
import os
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from platformdirs import user_cache_path

import pellucid
from pellucid.jobs.connection import connect, reaching_redis
from pellucid.jobs.errors import PassingError, SettingsError
from pellucid.jobs.logs import configure_logs, log
from pellucid.jobs.settings import PREFIX, Settings
from pellucid.jobs.stores import open_store
from pellucid_app.serving.children import Child, python_command
from pellucid_app.serving.listening import local_address, local_url
from pellucid_app.serving.valkey import socket_path, valkey_command

_TICK_SECONDS = 0.05
# What a child gets to stop in, beyond the time for finishing jobs.
_STOPPING_SECONDS = 12


def supervise(settings: Settings, listener: socket.socket) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP. A second signal stops at once; no job is lost either way."""
    configure_logs(settings, "serve")
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, lambda received, _frame: signals.append(received))
    with ExitStack() as stack:
        lock = stack.enter_context(_locked(settings.data_dir))
        environment = _environment(settings)
        storage = [] if settings.redis_url else [_start_valkey(stack, settings.data_dir, environment, lock)]
        if settings.store is None or settings.store.get_secret_value() != "redis":
            _check_store(settings)
        port = listener.fileno()
        api = Child("API", python_command("pellucid_app.serving.server", str(port)), environment, [port])
        services = [Child("worker", python_command("pellucid_worker"), environment), api]
        for child in services:
            child.start()
        stack.callback(_stop, services, settings.drain_seconds + _STOPPING_SECONDS, lambda: len(signals) > 1)
        if _await_readiness(listener, storage + services, signals):
            url = local_url(listener)
            print(f"Pellucid is ready at {url} (documentation: {url}/docs). Ctrl-C stops it.", flush=True)
        while not signals:
            for child in storage + services:
                child.revive()
            time.sleep(_TICK_SECONDS)
        log.info(f"Stopping. Running jobs get {settings.drain_seconds:g} s; the rest go on at the next start")


@contextmanager
def _locked(folder: Path) -> Iterator[int]:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = (folder / "lock").open("a")
    except OSError as error:
        raise SettingsError(
            f"The data folder {folder} cannot be used: {error.strerror}. Choose another with --data-dir."
        ) from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SettingsError(
                f"The data folder {folder} is in use by another `pellucid serve`. Stop that one, or choose "
                "another folder with --data-dir."
            ) from None
        log.info("Starting", data_dir=str(folder))
        yield file.fileno()


def _environment(settings: Settings) -> dict[str, str]:
    environment = {
        **os.environ,
        f"{PREFIX}DATA_DIR": str(settings.data_dir),
        f"{PREFIX}ALLOW_ANONYMOUS": str(settings.allow_anonymous),
    }
    # numba caches beside the code, or else in the user's cache folder. A service's user may have neither.
    cache = next(path for path in (user_cache_path(), *user_cache_path().parents) if os.access(path, os.F_OK))
    if not any(os.access(folder, os.W_OK) for folder in (Path(pellucid.__file__).parent, cache)):
        environment.setdefault("NUMBA_CACHE_DIR", str(settings.data_dir / "kernels"))
    return environment


def _start_valkey(stack: ExitStack, data_dir: Path, environment: dict[str, str], lock: int) -> Child:
    """It inherits the lock, so that two never write to one folder even if this one is orphaned."""
    folder = data_dir / "valkey"
    folder.mkdir(mode=0o700, exist_ok=True)
    path = stack.enter_context(socket_path(data_dir))
    url = environment[f"{PREFIX}REDIS_URL"] = f"unix://{path}"
    valkey = Child("embedded Valkey", valkey_command(folder, path), environment, [lock], stops_last=True)
    valkey.start()
    stack.callback(_stop, [valkey], _STOPPING_SECONDS, lambda: False)
    with closing(connect(url)) as client:
        while valkey.running:
            try:
                with reaching_redis():
                    client.ping()
                return valkey
            except PassingError:
                time.sleep(0.01)
    raise SettingsError(f"The embedded Valkey did not start. {folder / 'valkey.log'} says why.")


def _check_store(settings: Settings) -> None:
    try:
        open_store(settings).check()
    except PassingError as error:
        log.warning("The service is not ready until its store works", cause=str(error))


def _await_readiness(listener: socket.socket, children: list[Child], signals: list[int]) -> bool:
    """Whether the service became ready before a signal came. A child that ends meanwhile cannot start."""
    while not signals:
        for child in children:
            if not child.running:
                raise SettingsError(f"The {child.name} did not start. The lines above say why.")
        if _is_ready(listener):
            return True
        time.sleep(_TICK_SECONDS)
    return False


def _is_ready(listener: socket.socket) -> bool:
    with closing(http.client.HTTPConnection(*local_address(listener), timeout=1)) as connection:
        try:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == http.client.OK
        except (OSError, http.client.HTTPException):
            return False


def _stop(children: list[Child], seconds: float, impatient: Callable[[], bool]) -> None:
    for child in children:
        child.ask_to_stop()
    give_up = time.monotonic() + seconds
    while any(child.running for child in children) and time.monotonic() < give_up and not impatient():
        time.sleep(_TICK_SECONDS)
    for child in children:
        child.kill()
