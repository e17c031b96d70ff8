"""Options that several commands take."""

from pathlib import Path

import click

data_dir_option = click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="CLADEWORKS_DATA_DIR",
    help="The folder with the database and secrets.  [default: ./cladeworks-data]",
)
