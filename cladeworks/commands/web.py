"""`cladeworks web`."""

from pathlib import Path

import click

from cladeworks.commands.shared import data_dir_option, host_option, port_option, require_broker
from portal.installation import open_installation


@click.command()
@host_option
@port_option
@data_dir_option
@click.option("--processes", type=click.IntRange(1), default=2, show_default=True)
def command(host: str, port: int, data_dir: Path | None, processes: int) -> None:
    """Run only the web server, on DATABASE_URL and REDIS_URL."""
    open_installation(data_dir)
    require_broker()
    from cladeworks.services.web import WebServer

    WebServer(host, port, processes).run()
