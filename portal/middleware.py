"""What happens to every request."""

from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from django.utils.deprecation import MiddlewareMixin

from jobs.errors import DISK_FULL, DiskFullError, is_disk_full
from phylo_engine.formats.limits import FILE_SIZE, MEGABYTE
from portal.pages.errors import refusal
from portal.throttles import ThrottledError

Handler = Callable[[HttpRequest], HttpResponse]

_POLICY = (
    "default-src 'self'; img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'"
)


def protective_headers(handle: Handler) -> Handler:
    def middleware(request: HttpRequest) -> HttpResponse:
        response = handle(request)
        response.setdefault("Content-Security-Policy", _POLICY)
        response.setdefault("Cache-Control", "private, no-cache")
        return response

    return middleware


def refuse_oversized_requests(handle: Handler) -> Handler:
    """Answer before the body is read. There is room for an alignment and as much again."""

    def middleware(request: HttpRequest) -> HttpResponse:
        length, largest = request.headers.get("Content-Length", ""), FILE_SIZE.value
        if length.isdecimal() and int(length) > (2 * largest + 1) * MEGABYTE:
            detail = f"This server takes files of up to {largest:,} MB. Try gzip."
            return refusal(request, 413, "The upload is too large", detail)
        return handle(request)

    return middleware


class ExplainRefusals(MiddlewareMixin):
    """A throttle or a full disk can stop any view, of a page or of the API."""

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if isinstance(error, ThrottledError):
            response = refusal(request, 429, "Please wait a little", str(error))
            response["Retry-After"] = str(error.seconds)
            return response
        if isinstance(error, DiskFullError) or is_disk_full(error):
            return refusal(request, 507, "The disk is full", DISK_FULL)
        return None
