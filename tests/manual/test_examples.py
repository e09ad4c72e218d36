"""The manual is the contract: every example on every page runs, and prints what the page quotes.

An example is a `python` block, or a line of an `sh` block. Those of a page run in order, in one
folder. A `text` block quotes the last output. `stand_ins.py` supplies the files that they name.
"""

import re
import shlex
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from climext._cli import main
from tests.manual import stand_ins

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^ *```(\S*)[^\n]*\n(.*?)^ *```", re.M | re.S)

# How the shell lines begin that are not run here, and why. Any other must be a climext command.
NOT_RUN = {
    "make demo": "it builds an environment; .ci/check-install runs the demo in a clean one",
    "make test": "it runs this test",
    "pip install ": "it changes the environment, and needs a package index",
    "python tests/fuzz_readers.py ": "it runs for minutes, and needs atheris",
}


def blocks(page):
    """Return the language and the text of each fenced block."""
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, textwrap.dedent(text)) for language, text in found]


def examples(page):
    """Return the text of all the blocks that run."""
    return "".join(text for language, text in blocks(page) if language in ("python", "sh"))


def commands(block):
    """Return the words of each shell line that is to be run."""
    lines = [line.strip() for line in block.replace("\\\n", " ").splitlines()]
    split = [shlex.split(line, comments=True) for line in lines if not line.startswith((*NOT_RUN,))]
    return [words for words in split if words]


def in_one_line(text):
    return " ".join(text.split())


@pytest.mark.usefixtures("no_images")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_examples_run_and_print_what_is_quoted(page, real_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = ""
    with stand_ins.supplied(examples(page), real_file, monkeypatch) as names:
        for language, block in blocks(page):
            printed = in_one_line(capsys.readouterr().out) or printed
            if language == "python":
                exec(compile(block, page.name, "exec"), names)
                plt.close("all")
            elif language == "sh":
                for program, *arguments in commands(block):
                    assert program == "climext", f"List {program} in NOT_RUN, with the reason."
                    assert main(arguments) == 0, arguments
            elif language == "text":
                for line in block.splitlines():
                    assert in_one_line(line) in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_example_escapes(page):
    """Code in a block of another language, or one that is only indented, would not be run."""
    languages = {language for language, _ in blocks(page)}
    assert languages <= {"python", "sh", "text", "yaml", "csv", "{eval-rst}"}
    assert "text" not in languages or examples(page)
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    assert (
        re.findall(r"^(?:~~~| {4,}(?:\$ |>>> |climext[ .]|import |python )).*", prose, re.M) == []
    )
