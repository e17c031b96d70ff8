"""Limits on how often one client may do something, over a sliding hour."""

import hashlib
import math
from dataclasses import dataclass
from datetime import timedelta

from django.conf import settings
from django.http import HttpRequest
from django.utils import timezone

from portal.models import Attempt

WINDOW = timedelta(hours=1)


class ThrottledError(Exception):
    def __init__(self, actions: str, seconds: int) -> None:
        self.seconds = seconds
        minutes = math.ceil(seconds / 60)
        super().__init__(f"Too many {actions}. Try again in {minutes} min.")


@dataclass(frozen=True)
class Throttle:
    """`actions` names them in the plural, for the message. A limit of 0 is no limit."""

    actions: str
    client: str
    limit: int

    @property
    def _key(self) -> str:
        return hashlib.sha256(repr((self.actions, self.client)).encode()).hexdigest()

    def check(self) -> None:
        if not self.limit:
            return
        since = timezone.now() - WINDOW
        recent = Attempt.objects.filter(key=self._key, time__gt=since).order_by("-time")
        for next_to_expire in recent[self.limit - 1 : self.limit]:
            seconds = math.ceil((next_to_expire.time - since).total_seconds())
            raise ThrottledError(self.actions, seconds)

    def record(self) -> None:
        Attempt.objects.filter(time__lt=timezone.now() - WINDOW).delete()
        Attempt.objects.create(key=self._key)

    def spend(self) -> None:
        self.check()
        self.record()


def address(request: HttpRequest) -> str:
    """The client's address. Only the entries that our own proxies appended can be believed."""
    forwarded = request.headers.get("X-Forwarded-For", "").split(",")
    if 0 < settings.PROXY_COUNT <= len(forwarded) and forwarded[-settings.PROXY_COUNT]:
        return forwarded[-settings.PROXY_COUNT].strip()
    return request.META.get("REMOTE_ADDR", "")


def _client(request: HttpRequest) -> str:
    return f"user {request.user.pk}" if request.user.is_authenticated else address(request)


def submissions(request: HttpRequest) -> Throttle:
    limit = settings.SUBMISSIONS_PER_HOUR
    if not request.user.is_authenticated:
        limit = settings.ANONYMOUS_SUBMISSIONS_PER_HOUR
    return Throttle("submissions", _client(request), limit)


def file_checks(request: HttpRequest) -> Throttle:
    return Throttle("file checks", _client(request), 2 * settings.SUBMISSIONS_PER_HOUR)


def account_requests(request: HttpRequest) -> Throttle:
    return Throttle("account requests", address(request), settings.SIGN_IN_FAILURES_PER_HOUR)


def failed_sign_ins(request: HttpRequest, username: str) -> list[Throttle]:
    """The limit on an account is the looser, so that one address cannot lock its owner out."""
    limit = settings.SIGN_IN_FAILURES_PER_HOUR
    return [
        Throttle("failed sign-ins", address(request), limit),
        Throttle("failed sign-ins to this account", username.strip().casefold(), 5 * limit),
    ]
