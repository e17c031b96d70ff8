"""What all of the API has in common: the form of errors, lists and responses."""

from collections.abc import Iterable
from typing import Any

from django.http import Http404
from rest_framework import exceptions
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.pagination import PageNumberPagination
from rest_framework.request import Request
from rest_framework.response import Response

from jobs.errors import ActionError
from phylo_engine.errors import InputError


class Conflict(exceptions.APIException):
    status_code = 409


class Pages(PageNumberPagination):
    page_size = 50
    page_size_query_param = "page_size"
    max_page_size = 500


class AlwaysJson(DefaultContentNegotiation):
    """Ignores Accept: a client that asks for a file by its type must not get 406."""

    def select_renderer(
        self, request: Request, renderers: Iterable[Any], format_suffix: str | None = None
    ) -> tuple[Any, str]:
        renderer = next(iter(renderers))
        return renderer, renderer.media_type


def describe_error(error: Exception, context: dict[str, Any]) -> Response | None:
    """Every error has `detail`; a refused input also has its messages under each field's name."""
    # That module loads the classes named in the settings, which include those above.
    from rest_framework.views import exception_handler

    if isinstance(error, InputError):
        fields: dict[str, list[str]] = {}
        for problem in error.problems:
            fields.setdefault(problem.field or "non_field_errors", []).append(str(problem))
        return _refused(fields)
    if isinstance(error, exceptions.ValidationError) and isinstance(error.detail, dict):
        return _refused(error.detail)
    if isinstance(error, ActionError):
        error = Conflict(str(error))
    if isinstance(error, Http404):
        error = exceptions.NotFound()
    return exception_handler(error, context)


def _refused(fields: dict[Any, Any]) -> Response:
    lines = (f"{field}: {message}" for field, messages in fields.items() for message in messages)
    return Response(fields | {"detail": "\n".join(lines)}, 400)
