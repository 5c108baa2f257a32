"""Runs the examples of the README, of the manual, and in docs/examples."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hybridplug
from tests.helpers import command_in
from tests.killing import forks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- (not run|needs \w+) -->\s*)?^```(\w*)(?: title=(\S+))?\n(.*?)^```", re.M | re.S
)


def run_python(script, folder):
    run = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def script_in(folder, script, log):
    os.chdir(folder)
    with open(log, "w") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    sys.argv, sys.path = [script], [str(folder), *sys.path]
    runpy.run_path(str(folder / script), run_name="__main__")


def run_forked(body, folder, given):
    """A fork spares the imports, which take longer than most examples do."""
    log = folder / "fork.log"
    (run := forks().Process(target=body, args=(folder, given, log))).start()
    run.join(300)
    assert run.exitcode == 0, f"{given}\n{log.read_text('utf-8')}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path):
    """Blocks with a title are saved as files. The Python runs first, then the commands."""
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    code, commands = [], []
    for remark, language, title, text in BLOCK.findall(page.read_text("utf-8")):
        skipped = remark == "not run" or (remark and not shutil.which(remark.split()[1]))
        if title:
            (tmp_path / title).write_text(text, "utf-8")
        elif language == "python" and not skipped:
            code.append(text)
        elif language == "sh" and not skipped:
            commands += re.findall(r"(?:^|&& )hybridplug (.*)", text.replace("\\\n", ""), re.M)
    if script := "\n".join(code):
        (tmp_path / "page.py").write_text(script, "utf-8")
        # Only a new interpreter shows a first use, and how worker processes start and end.
        if page.name == "README.md" or re.search(r"workers=|Client\(", script):
            run_python("page.py", tmp_path)
        else:
            run_forked(script_in, tmp_path, "page.py")
    for command in commands:
        run_forked(command_in, tmp_path, shlex.split(command, comments=True))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name} links to {path}"
        assert not anchor or anchor in anchors_of(target), f"{page.name} links to {path}#{anchor}"


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda s: s.name)
def test_an_example_script_runs(script, tmp_path):
    run_python(script, tmp_path)


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    kinds = ("sampler", "global_phase", "switch", "refiner", "stage", "component", "preset")
    kinds += ("proposer", "surrogate", "acquisition")
    public = [*hybridplug.__all__, *(name for kind in kinds for name in hybridplug.names(kind))]
    assert [name for name in public if not re.search(rf"`{re.escape(name)}\b", reference)] == []
