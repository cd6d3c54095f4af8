import re
from pathlib import Path

import pytest

from impactwatch.cli import COMMANDS
from impactwatch.settings import KEY_TYPES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = "\n".join(page.read_text() for page in PAGES)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


def test_every_setting_and_command_is_documented():
    keys = [key for key in KEY_TYPES if f"`{key}`" not in TEXT]
    assert [key for key in keys if f"`{key.partition('.')[2]}`" not in TEXT] == []
    assert [name for name in COMMANDS if f"impactwatch {name}" not in TEXT] == []
