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
        "Days that results are kept": limits["retention_days"] or "No limit",
        "Unfinished jobs, for each user": limits["unfinished_jobs"] or "No limit",
        "Core-hours in 30 days, for each user": limits["core_hours_in_30_days"] or "No limit",
        "Megabytes stored, for each user": limits["stored_mb"] or "No limit",
        "Jobs an hour, with an account": settings.SUBMISSIONS_PER_HOUR or "No limit",
    }
    if not settings.REQUIRE_SIGN_IN:
        rows["Jobs an hour, without one"] = settings.ANONYMOUS_SUBMISSIONS_PER_HOUR or "No limit"
    context = {"service": service, "limits": rows.items()}
    return render(request, "portal/status.html", context)
