import shutil
from pathlib import Path

import pytest

from hybridplug_problems.mine_water import example_site, read_site

STORED = Path(__file__).parent / "site_v1"


@pytest.fixture
def folder(tmp_path):
    """A copy of the stored version-1 site, small enough to solve by hand."""
    return Path(shutil.copytree(STORED, tmp_path / "site"))


@pytest.fixture
def edited(folder):
    def edit(sheet, old, new):
        path = folder / f"{sheet}.csv"
        text = path.read_text("utf-8")
        assert old in text
        path.write_text(text.replace(old, new), "utf-8")
        return folder

    return edit


@pytest.fixture(scope="session")
def small():
    return read_site(STORED)


@pytest.fixture(scope="session")
def example():
    return example_site()
