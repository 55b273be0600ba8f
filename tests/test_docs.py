"""Runs the examples: every `python` block, and every `sh` block. A `bash` block is not run."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("QLDPC_GYM_CACHE", str(tmp_path / "cache"))
    namespace = {"__name__": "__main__"}
    for language, text in examples(page):
        if language == "python":
            exec(text, namespace)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            code, _, err = cli(line.removeprefix("qldpc-gym "))
            assert code == 0, f"{line}: {err}"
            for written in re.findall(r"--out (\S+)", line):
                assert (tmp_path / written).stat().st_size


def test_every_link_leads_to_a_file():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    ]
    assert set(PAGES[1:]) <= set(links)
    assert [link for link in links if not link.exists()] == []
