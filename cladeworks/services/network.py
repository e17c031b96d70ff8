"""Addresses to listen on, and to give to others."""

import socket

from phylo_engine.errors import InputError

EVERY_ADDRESS = ("0.0.0.0", "::")


def bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def reachable(host: str) -> str:
    """How this machine reaches its own server, as it stands in a URL."""
    return bracketed({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host))


def advertised(host: str) -> str:
    """How other machines reach it."""
    return socket.gethostname() if host in EVERY_ADDRESS else bracketed(host)


def free_port(host: str, port: int = 0) -> int:
    """Check that a port can be listened on, or find one that can."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).split(" (while")[0]
        raise InputError(f"Cannot listen on {bracketed(host)}:{port}: {reason}.") from None
