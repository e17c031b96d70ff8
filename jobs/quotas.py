"""Limits on what one account, or one anonymous browser, may have. Staff have none."""

from datetime import timedelta
from typing import TYPE_CHECKING

from django.conf import settings
from django.db.models import Q, Sum
from django.db.models.functions import Length
from django.utils import timezone

from jobs.models import Blob, FilePart, InputFile, Job
from phylo_engine.errors import InputError
from phylo_engine.formats.limits import MEGABYTE

if TYPE_CHECKING:
    from django.contrib.auth.models import User

COMPUTE_DAYS = 30


def check_quotas(owner: "User | None", browser: str, new_bytes: int) -> None:
    """Raise `InputError` if another job, with uploads of this size, would be one too many."""
    if owner and owner.is_staff:
        return
    own = Job.objects.filter(Q(owner=owner) if owner else Q(owner=None, browser=browser))
    if (most := settings.QUOTA_JOBS) and own.filter(state__in=Job.UNFINISHED).count() >= most:
        raise InputError(
            f"You have {most} unfinished jobs, which is this server's limit. "
            "Wait for one to end, or cancel one."
        )
    if hours := settings.QUOTA_CORE_HOURS:
        recent = own.exclude(finished__lt=timezone.now() - timedelta(days=COMPUTE_DAYS))
        used = (recent.aggregate(sum=Sum("compute_seconds"))["sum"] or 0) / 3600
        if used >= hours:
            raise InputError(
                f"Your jobs of the last {COMPUTE_DAYS} days have used {used:,.1f} core-hours, and "
                f"this server allows {hours:,}. Ask its administrator for more."
            )
    if megabytes := settings.QUOTA_MEGABYTES:
        tables = (table.objects.filter(job__in=own) for table in (InputFile, FilePart, Blob))
        stored = sum(rows.aggregate(sum=Sum(Length("content")))["sum"] or 0 for rows in tables)
        if stored + new_bytes > megabytes * MEGABYTE:
            raise InputError(
                f"Your jobs take {stored / MEGABYTE:,.1f} MB and this one would add "
                f"{new_bytes / MEGABYTE:,.1f}, but this server allows {megabytes:,} MB. "
                "Download and delete some jobs."
            )
