"""`cladeworks worker`."""

import logging.config
import os
import socket
import sys
from urllib.parse import urlsplit

import click

from cladeworks.commands.shared import warm_up_option
from jobs.logs import logging_configuration
from phylo_engine.errors import InputError
from worker import machine


@click.command()
@click.option(
    "--broker",
    required=True,
    metavar="URL",
    envvar="REDIS_URL",
    show_envvar=True,
    help="What `cladeworks broker-url` prints on the portal's machine.",
)
@click.option("--slots", type=click.IntRange(1, 1024), help="Batches at once.  [default: cores]")
@click.option("--name", help="How the portal shows this machine.  [default: its host name]")
@click.option(
    "--memory",
    type=click.FloatRange(0, 1e6, min_open=True),
    metavar="GB",
    help="Memory for batches.  [default: 80% of the machine's]",
)
@click.option(
    "--nice", type=click.IntRange(0, 19), default=19, show_default=True, help="Of the slots."
)
@click.option(
    "--update-command",
    metavar="COMMAND",
    envvar="CLADEWORKS_UPDATE_COMMAND",
    show_envvar=True,
    help="A shell command to run when staff restart this worker.",
)
@warm_up_option
def command(
    broker: str,
    slots: int | None,
    name: str | None,
    memory: float | None,
    nice: int,
    update_command: str | None,
    warm_up: bool,
) -> None:
    """Lend this machine to a portal. Ctrl-C hands its work back."""
    from worker.donor import Donor, Offer

    logging.config.dictConfig(logging_configuration())
    _check_url(broker)
    offer = Offer(
        broker_url=broker,
        name=name or socket.gethostname(),
        slots=slots or machine.cores(),
        memory=round(memory * 1e9) if memory else machine.memory(),
        nice=nice,
        warm_up=warm_up,
        update_command=update_command,
    )
    if Donor(offer).run():
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def _check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("redis", "rediss") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError("The broker's URL must look like redis://:password@host:port/0.")
