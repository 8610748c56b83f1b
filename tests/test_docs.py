"""The commands and snippets of README.md and docs/.

On every page, `jaxinv` commands must parse and Python must compile. A page that holds the comment
`<!-- tested -->` is also run from top to bottom, in an empty folder with a copy of configs/:

    ```sh               runs each `jaxinv` or `scripts/jaxinv` command, and no other
    ```python           runs, and shares its names with the page's later snippets
    ```toml file=NAME   is saved as NAME (any language)
    ```text output      each line must occur in what the last sh or python block printed
    ```sh skip          is not run (any language)
"""

import dataclasses
import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

from jaxinv._cli.app import app, run
from jaxinv._core.declaration import Declaration
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel

ROOT = Path(__file__).parent.parent
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
TESTED = [name for name, page in PAGES.items() if "<!-- tested -->" in page]
SHELLS = ("sh", "bash")


def blocks(page):
    """Each fenced block's language, marks and text."""
    for info, body in re.findall(r"^```(.*?)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL):
        language, *marks = info.split() or [""]
        yield language, marks, body


def commands(script):
    """The arguments of each jaxinv command, up to a pipe or a redirection."""
    for line in re.split(r"\n|&&", script.replace("\\\n", " ")):
        if re.match(r"\s*(scripts/)?jaxinv\s", line):
            yield shlex.split(re.split(r"\s[|>&]", line)[0], comments=True)[1:]


def test_the_newcomers_page_is_among_those_that_run():
    assert "docs/getting-started.md" in TESTED


@pytest.mark.parametrize("name", PAGES)
def test_commands_parse_and_snippets_compile(name):
    known = typer.main.get_command(app).commands
    for language, _, body in blocks(PAGES[name]):
        if language == "python":
            compile(body, name, "exec")
        for command, *arguments in commands(body) if language in SHELLS else ():
            if not command.startswith("-") and "--help" not in arguments:
                known[command].make_context(command, arguments)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files_and_headings(name):
    prose = re.sub(r"(?s)```.*?```", "", PAGES[name])
    for file, heading in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        path = (ROOT / name).parent / file if file else ROOT / name
        assert path.exists() and (not heading or heading in anchors(path)), (file, heading)


@pytest.mark.parametrize("name", TESTED)
def test_page_runs(name, configs, tmp_path, monkeypatch, capsys):
    shutil.copytree(configs, tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, ""
    for language, marks, body in blocks(PAGES[name]):
        saved_as = [mark.removeprefix("file=") for mark in marks if mark.startswith("file=")]
        if "skip" in marks:
            continue
        if saved_as:
            Path(saved_as[0]).write_text(body, encoding="utf-8")
        elif "output" in marks:
            assert [line for line in body.splitlines() if line not in printed] == [], printed
        elif language == "python":
            exec(compile(body, name, "exec"), names)
            printed = capsys.readouterr().out
        elif language in SHELLS:
            for arguments in commands(body):
                assert run(arguments) == 0, (arguments, capsys.readouterr().err)
            printed = capsys.readouterr().out


def test_the_recipe_for_a_model_names_all_that_a_model_declares_and_must_write():
    wanted = [field.name for field in dataclasses.fields(Declaration)]
    wanted += [*MultiItemModel.__abstractmethods__, *Model.__abstractmethods__]
    assert [name for name in wanted if f"`{name}`" not in PAGES["docs/adding-a-model.md"]] == []


def test_every_work_that_is_cited_with_a_year_is_among_the_sources():
    texts = [*PAGES.values(), *(path.read_text("utf-8") for path in ROOT.glob("jaxinv/**/*.py"))]
    citation = r"([A-Z][a-zäé]{3,})(?: et al\.)?(?:'s)?(?:, | \()((?:19|20)\d\d)[),;]"
    cited = {pair for text in texts for pair in re.findall(citation, text)}
    entries = PAGES["docs/sources.md"].split("\n- ")
    assert len(cited) > 5
    assert [pair for pair in cited if not any(all(w in e for w in pair) for e in entries)] == []
