"""The form of every process's log: plain lines, or one JSON object a line. Needs no Django."""

import os
from typing import Any

from phylo_engine.errors import InputError

_FIELDS = "%(asctime)s %(levelname)s %(name)s: %(message)s"
_FORMATTERS: dict[str, dict[str, Any]] = {
    "plain": {"format": _FIELDS},
    "json": {
        "()": "pythonjsonlogger.json.JsonFormatter",
        "fmt": "%(levelname)s %(name)s %(process)d %(message)s",
        "rename_fields": {"levelname": "level", "name": "logger"},
        "timestamp": "time",
    },
}


def logging_configuration() -> dict[str, Any]:
    chosen = os.environ.get("CLADEWORKS_LOG_FORMAT", "plain").lower()
    if chosen not in _FORMATTERS:
        raise InputError(f"CLADEWORKS_LOG_FORMAT must be plain or json, not '{chosen}'.")
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"chosen": dict(_FORMATTERS[chosen])},
        "handlers": {"console": {"class": "logging.StreamHandler", "formatter": "chosen"}},
        "root": {"handlers": ["console"], "level": "WARNING"},
        "loggers": {
            "jobs": {"level": "INFO"},
            "worker": {"level": "INFO"},
            "django.request": {"level": "ERROR"},
        },
    }
