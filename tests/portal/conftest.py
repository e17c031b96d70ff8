import pytest

from tests.support.browser import chromium, strict_page


@pytest.fixture(scope="session")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    with strict_page(browser) as opened:
        yield opened
