"""Runs the examples in the README and the pages. "Tests" in docs/internals.md has the rules."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs" / "index.md"})


def read(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    """The language and the text of each, with the output that the page shows for it."""
    body = r"((?:(?!```).*\n)*)```\n"
    return re.findall(rf"(?m)^```(python|py|sh)\n{body}(?:\n```text\n{body})?", read(page))


def runnable(language, text):
    if re.search("stable_baselines3|sb3_contrib|torch|agents.deep", text):
        pytest.importorskip("torch")
    return re.sub(r"\.learn\([\d_]+", ".learn(0", text) if language == "py" else text


@pytest.mark.parametrize("example", examples(README), ids=range(len(examples(README))))
def test_each_python_block_of_the_readme_runs_alone(example, tmp_path):
    """Each gets a new process, as this one has registered the environments already."""
    (tmp_path / "example.py").write_text(runnable(*example[:2]), encoding="utf-8")
    command = [sys.executable, "example.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("QLDPC_GYM_CACHE", str(tmp_path / "cache"))
    namespace = {"__name__": "__main__"}
    for language, text, shown in examples(page):
        if language != "sh":
            exec(runnable(language, text), namespace)
            printed = capsys.readouterr().out
            assert not shown or printed == shown
            continue
        for line in text.replace("\\\n", " ").splitlines():
            code, _, err = cli(line.removeprefix("qldpc-gym "))
            assert code == 0, f"{line}: {err}"
            for written in re.findall(r"--out (\S+)", line):
                assert (tmp_path / written).stat().st_size


def links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """Those that a viewer of plain Markdown gives the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", read(page)))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        (page.name, target.name, anchor)
        for page in [README, *PAGES]
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    assert {page.resolve() for page in PAGES} <= {target for target, _ in links(README)}
