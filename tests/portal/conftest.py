import pytest
from django.contrib.auth.models import User
from django.test import Client

from jobs.models import Job
from portal.models import ApiToken
from tests.support.browser import chromium, strict_page
from tests.support.portal import upload


@pytest.fixture(scope="session")
def browser():
    with pytest.MonkeyPatch.context() as patch, chromium() as launched:
        # Django takes Playwright's idle event loop for async code, and would refuse all queries.
        patch.setenv("DJANGO_ALLOW_ASYNC_UNSAFE", "true")
        yield launched


@pytest.fixture
def page(browser):
    with strict_page(browser) as opened:
        yield opened


@pytest.fixture
def client_of(db):
    """Makes an account, and a client that is signed in to it and also sends its token."""

    def make(name, **fields):
        user = User.objects.create_user(name, password="a long password", **fields)
        client = Client(headers={"Authorization": f"Token {ApiToken.issue(user, 'tests')[1]}"})
        client.force_login(user)
        return client

    return make


@pytest.fixture
def owner(client_of):
    return client_of("owner")


@pytest.fixture
def job(owner):
    response = owner.post("/api/v1/jobs/", {"alignment": upload(), "method": "ml", "model": "JC"})
    return Job.objects.get(pk=response.json()["id"])
