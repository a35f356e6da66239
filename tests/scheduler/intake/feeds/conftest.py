from dataclasses import replace

import pytest

from config.load import load_settings
from scheduler.intake.site_files import load_site
from tests.support.feed_server import FeedServer
from tests.support.sites import write_site


@pytest.fixture(scope="session")
def _plain_site(tmp_path_factory):
    return load_site(write_site(tmp_path_factory.mktemp("site")))


@pytest.fixture
def site_with(tmp_path, _plain_site):
    """The small site with other series or settings, in `tmp_path`. Its network is read only once."""

    def build(**options):
        path = write_site(tmp_path, **options)
        return load_site(path) if "ders" in options else replace(_plain_site, settings=load_settings(path))

    return build


@pytest.fixture
def server():
    with FeedServer("") as feed:
        yield feed
