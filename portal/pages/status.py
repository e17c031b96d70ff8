"""The page that says whether the service is up, and what it accepts."""

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from portal.service import service_status


def status_page(request: HttpRequest) -> HttpResponse:
    service = service_status()
    limits = service["limits"]
    rows = {
        "Size of a file": f"{limits['file_mb']:,} MB",
        "Size of a gzipped file, unpacked": f"{limits['unpacked_mb']:,} MB",
        "Taxa": f"{limits['taxa']:,}",
        "Sites": f"{limits['sites']:,}",
        "Running time": "No limit",
        "Jobs an hour, with an account": settings.SUBMISSIONS_PER_HOUR or "No limit",
    }
    if not settings.REQUIRE_SIGN_IN:
        rows["Jobs an hour, without one"] = settings.ANONYMOUS_SUBMISSIONS_PER_HOUR or "No limit"
    context = {"service": service, "limits": rows.items()}
    return render(request, "portal/status.html", context)
