"""The service's settings, read from PELLUCID_* environment variables."""

import base64
import os
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_data_path
from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    PositiveInt,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from pellucid.formats.contents import MAX_SAMPLES, MAX_SAMPLES_IN_PARTS
from pellucid.jobs.addresses import Address
from pellucid.jobs.errors import SettingsError
from pellucid.jobs.redis_address import REDIS_SCHEMES, RedisAddress
from pellucid.jobs.request import TEN_YEARS

PREFIX = "PELLUCID_"
_OWN_PATHS = ("v1", "docs", "playground", "healthz", "readyz", "metrics")
# The least that the Standard Webhooks convention allows.
_SHORTEST_SECRET = 24


def _split(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # A list of keys that came out blank must not open the service.
    if not (words := value.replace(",", " ").split()):
        raise ValueError("holds only separators")
    return tuple(words)


Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Secrets = Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split)]
Seconds = Annotated[float, Field(gt=0, le=TEN_YEARS)]
Size = Annotated[ByteSize, Field(gt=0)]


class Settings(BaseSettings):
    """docs/settings.md describes each."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(default_factory=lambda: user_data_path("pellucid"))
    redis_url: SecretStr | None = None
    store: SecretStr | None = None
    adopt_store: str | None = None
    s3_endpoint_url: str | None = None
    s3_redirect: bool = False

    root_path: str = ""
    api_keys: Secrets = ()
    allow_anonymous: bool = False
    cors_origins: Words = ()
    source_prefixes: Words = ()
    callback_prefixes: Words = ()
    webhook_secret: SecretStr | None = None
    server_key: SecretStr | None = None

    max_upload_bytes: Size = ByteSize(1 << 30)
    max_samples: PositiveInt = MAX_SAMPLES
    max_samples_in_parts: PositiveInt | None = None
    max_queued_jobs: PositiveInt = 10_000
    max_stored_bytes: Size | None = None
    jobs_per_minute: PositiveInt | None = None
    max_wait_seconds: Seconds = 300
    stall_seconds: Seconds = 60
    api_memory: Size = ByteSize(512 << 20)
    max_run_seconds: Seconds = 3600
    retention_seconds: Seconds = 86400

    concurrency: PositiveInt | None = None
    threads: PositiveInt | None = None
    worker_memory: Size | None = None
    lease_seconds: Annotated[float, Field(ge=1, le=3600)] = 10
    drain_seconds: Annotated[float, Field(ge=0, le=TEN_YEARS)] = 20

    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"
    log_format: Annotated[Literal["auto", "json", "text"], BeforeValidator(str.lower)] = "auto"

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, folder: Path) -> Path:
        return folder.expanduser().absolute()

    @field_validator("redis_url")
    @classmethod
    def _redis_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(REDIS_SCHEMES):
            raise ValueError("must begin with redis://, rediss://, unix:// or redis+sentinel://")
        try:
            RedisAddress.parse(url.get_secret_value() if url else REDIS_SCHEMES[0])
        except ValueError:
            raise ValueError(
                "is malformed; write it as redis://:PASSWORD@HOST:PORT/0 or as "
                "redis+sentinel://:PASSWORD@HOST:PORT,HOST:PORT/NAME/0"
            ) from None
        return url

    @field_validator("store")
    @classmethod
    def _store_address(cls, store: SecretStr | None) -> SecretStr | None:
        text = store.get_secret_value() if store else ""
        if text.startswith("s3://"):
            Address.parse(text)
        elif "://" in text and not text.startswith(REDIS_SCHEMES):
            raise ValueError("must be a folder, the word redis, a Redis address or s3://bucket/prefix")
        return store

    @field_validator("s3_endpoint_url")
    @classmethod
    def _endpoint(cls, url: str | None) -> str | None:
        if url and Address.parse(re.sub("//[^/]*@", "//", url, count=1)).scheme == "s3":
            raise ValueError("must begin with https:// or http://")
        return url

    @field_validator("root_path")
    @classmethod
    def _path_prefix(cls, path: str) -> str:
        names = [name for name in path.split("/") if name]
        if not all(re.fullmatch(r"[\w~-][\w.~-]*", name, re.ASCII) for name in names):
            raise ValueError("must be a path of letters, digits and . _ ~ -, as in /tools/pellucid")
        if names and names[0] in _OWN_PATHS and names[1:2] in ([], ["jobs"], ["enhance"], ["methods"]):
            raise ValueError("is a path of the service itself; choose another")
        return "".join(f"/{name}" for name in names)

    @field_validator("source_prefixes", "callback_prefixes")
    @classmethod
    def _prefixes(cls, prefixes: tuple[str, ...]) -> tuple[str, ...]:
        for prefix in prefixes:
            try:
                Address.parse(prefix)
            except ValueError as error:
                raise ValueError(f"one of its prefixes cannot be used: {error}") from None
            if "*" in prefix or "?" in prefix:
                raise ValueError("takes plain prefixes, without wildcards or queries")
        return prefixes

    @field_validator("callback_prefixes")
    @classmethod
    def _web_prefixes(cls, prefixes: tuple[str, ...]) -> tuple[str, ...]:
        if any(Address.parse(prefix).scheme == "s3" for prefix in prefixes):
            raise ValueError("takes only https:// and http:// prefixes")
        return prefixes

    @field_validator("cors_origins")
    @classmethod
    def _origins(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        for origin in origins:
            if origin != "*" and ("://" not in origin or origin.rstrip("/").count("/") != 2):
                raise ValueError(f"{origin!r} is no origin: write it as https://app.example.org, or give *")
        return tuple(origin.rstrip("/").lower() for origin in origins)

    @model_validator(mode="after")
    def _webhooks_can_be_signed(self) -> Self:
        if (self.callback_prefixes or self.webhook_secret) and len(self.webhook_key) < _SHORTEST_SECRET:
            raise ValueError(
                f"callbacks need {PREFIX}WEBHOOK_SECRET: whsec_ and at least {_SHORTEST_SECRET} bytes in "
                "base64, as from: echo whsec_$(openssl rand -base64 32)"
            )
        return self

    @property
    def webhook_key(self) -> bytes:
        """The bytes that sign webhooks; none if the secret is missing or malformed."""
        secret = self.webhook_secret.get_secret_value() if self.webhook_secret else ""
        try:
            return base64.b64decode(secret.removeprefix("whsec_"), validate=True)
        except ValueError:
            return b""

    @property
    def most_in_parts(self) -> int:
        """Whoever sets only the one limit on samples means it for all files."""
        is_limited = "max_samples" in self.model_fields_set
        return self.max_samples_in_parts or (self.max_samples if is_limited else MAX_SAMPLES_IN_PARTS)

    def require_redis(self) -> str:
        """The address of Redis, which only `pellucid serve` can do without."""
        if self.redis_url is None:
            raise SettingsError(
                f"{PREFIX}REDIS_URL is not set. Set it to the Redis that the API and the workers share, "
                "or run `pellucid serve`, which brings its own."
            )
        return self.redis_url.get_secret_value()


def load_settings(**flags: Any) -> Settings:
    """Read the environment, with those flags that were given taking precedence."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = [
            "".join(f"{PREFIX}{str(name).upper()}: " for name in fault["loc"][:1])
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
        ]
        raise SettingsError(f"Invalid settings. {'; '.join(faults)}.") from None


def unknown_settings() -> list[str]:
    """A sentence on each PELLUCID_* variable that means nothing. Kubernetes sets some, so they only warn."""
    known = [name.upper() for name in Settings.model_fields]
    given = [name.removeprefix(PREFIX) for name in os.environ if name.startswith(PREFIX)]
    return [
        f"{PREFIX}{name} is no setting, and is ignored."
        + "".join(f" Did you mean {PREFIX}{near}?" for near in get_close_matches(name, known, n=1))
        for name in given
        if name.upper() not in known
    ]
