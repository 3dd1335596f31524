"""Structured logs on standard error: JSON lines, or plain lines on a terminal."""

import logging
import sys
from typing import Any

import structlog

from pellucid.jobs.settings import Settings

_CHATTY_LIBRARIES = ("celery", "kombu", "uvicorn", "httpx", "httpcore", "botocore", "boto3", "numba", "PIL")

log: structlog.stdlib.BoundLogger = structlog.get_logger("pellucid")


def configure_logs(settings: Settings, process: str) -> None:
    """Send this process's logs, its libraries' too, through one formatter."""

    def name_process(_logger: Any, _level: str, event: Any) -> Any:
        return {**event, "process": process}

    shared: list[Any] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
        name_process,
    ]
    formatter = structlog.stdlib.ProcessorFormatter
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, *shared, formatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(formatter(_renderer(settings), foreign_pre_chain=shared))
    logging.basicConfig(handlers=[handler], level=settings.log_level.upper(), force=True)
    logging.captureWarnings(True)
    for name in _CHATTY_LIBRARIES:
        logging.getLogger(name).setLevel(logging.WARNING)
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)


def _renderer(settings: Settings) -> Any:
    if settings.log_format == "json" or (settings.log_format == "auto" and not sys.stderr.isatty()):
        return structlog.processors.JSONRenderer()
    # Quoting every value keeps a user's line breaks and escape codes out of the log.
    return structlog.dev.ConsoleRenderer(
        colors=sys.stderr.isatty(), repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
    )
