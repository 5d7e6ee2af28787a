"""Runs every example in the README and the manual, page by page in an empty folder."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tieline.cli.app import run

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"\A(?:#|!|%) ([\w-]+\.\w+)\n")  # a block that starts so is that file


def blocks(page):
    return FENCE.findall(page.read_text(encoding="utf-8"))


def run_command(line, capsys):
    words = shlex.split(line, comments=True)
    target = words[-1] if words[-2:-1] == [">"] else None
    capsys.readouterr()
    assert run(words[1 : -2 if target else None]) == 0, capsys.readouterr().err
    if target:
        Path(target).write_text(capsys.readouterr().out, encoding="utf-8")


@pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"python", "console"} & {kind for kind, _ in blocks(page)}],
    ids=lambda page: page.name,
)
def test_the_examples_of_a_page_work_as_typed(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, ran = {}, 0
    for kind, text in blocks(page):
        if found := FILE_NAME.match(text):
            Path(found[1]).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(compile(text, str(page), "exec"), names)
            ran += 1
        elif kind == "console":
            for line in text.replace("\\\n", " ").splitlines():
                if line.removeprefix("$ ").startswith("tieline "):
                    run_command(line.removeprefix("$ "), capsys)
                    ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_generated_pages_are_current():
    # In a process of its own, which has none of the models that other tests define.
    script = f"import runpy; pages = runpy.run_path({str(ROOT / 'docs/generate.py')!r})['PAGES']\n"
    script += "from pathlib import Path\n"
    script += f"read = lambda name: (Path({str(ROOT / 'docs')!r}) / name).read_text('utf-8')\n"
    script += "print([name for name, write in pages.items() if write() != read(name)])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", f"run python docs/generate.py\n{done.stderr}"
