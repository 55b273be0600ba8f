"""Runs every `python` and `sh` block, and the README's `py` blocks. A `bash` block is not run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, languages="python|sh"):
    return re.findall(rf"(?ms)^```({languages})\n(.*?)^```", page.read_text())


README_PROGRAMS = [text for _, text in examples(PAGES[0], "python|py")]


@pytest.mark.parametrize("text", README_PROGRAMS, ids=range(len(README_PROGRAMS)))
def test_each_python_block_of_the_readme_runs_alone(text, tmp_path):
    """Each gets a new process, as this one has registered the environments already."""
    if re.search("stable_baselines3|sb3_contrib|torch|agents.deep", text):
        pytest.importorskip("torch")
    shortened = re.sub(r"\.learn\([\d_]+", ".learn(0", text)
    (tmp_path / "example.py").write_text(shortened)
    command = [sys.executable, "example.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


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
