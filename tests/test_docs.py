"""The docs name things that exist."""

import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []


def test_the_architecture_page_names_real_files_and_every_package():
    paths = re.findall(r"`((?:scheduler|connectors|config)/[\w/.]*)`", (ROOT / "docs/architecture.md").read_text())
    assert [path for path in paths if not (ROOT / path).exists()] == []
    packages = {f"scheduler/{path.parent.name}/" for path in ROOT.glob("scheduler/*/__init__.py")}
    assert packages - set(paths) == set()


def test_each_equation_is_mapped_to_a_real_function():
    names = re.findall(r"`((?:allocation|grid|domain)\.[\w.]+)`", (ROOT / "docs/paper.md").read_text())
    assert len(names) > 20
    assert all(callable(pkgutil.resolve_name(f"scheduler.{name}")) for name in names)
