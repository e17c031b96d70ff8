"""`cladeworks token`"""

from pathlib import Path

import click
from django.core.exceptions import ValidationError

from cladeworks.commands.shared import data_dir_option
from phylo_engine.errors import InputError
from portal.installation import open_installation


@click.command()
@click.argument("name")
@data_dir_option
def command(name: str, data_dir: Path | None) -> None:
    """Print a new API token for the account NAME, creating the account if needed.

    Earlier tokens keep working until they are revoked. A new account has no password.
    """
    open_installation(data_dir)
    from django.contrib.auth.hashers import make_password
    from django.contrib.auth.models import User

    from portal.models import ApiToken

    try:
        User(username=name).clean_fields(exclude=["password"])
    except ValidationError as error:
        raise InputError(" ".join(error.messages)) from None
    user, _ = User.objects.get_or_create(username=name, defaults={"password": make_password(None)})
    if not user.is_active:
        raise InputError(f"The account '{name}' is disabled.")
    click.echo(ApiToken.issue(user, "Made on the command line")[1])
