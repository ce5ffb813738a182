"""The manual's examples run, its links lead somewhere, and its reference matches the code."""

import re
import runpy
import shutil
import tomllib
from pathlib import Path

import pytest

import lightcorr as lc

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    pattern = rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.S | re.M)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return lc.simulate(tmp_path_factory.mktemp("docs") / "demo")


@pytest.fixture
def in_demo_folder(simulated, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(simulated, tmp_path / "demo"))


@pytest.mark.filterwarnings("ignore::lightcorr.LightcorrWarning")
@pages_with("python")
def test_python_examples_run(page, in_demo_folder):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.filterwarnings("ignore::lightcorr.LightcorrWarning")
@pages_with("toml")
def test_recipe_examples_can_be_planned(page, in_demo_folder):
    demo = tomllib.loads(Path("recipe.toml").read_text())
    for block in map(tomllib.loads, blocks(page, "toml")):
        base = {key: demo[key] for key in ("output", "zones", "statistics")}
        recipe = base | block | {"inputs": demo["inputs"] | block.get("inputs", {})}
        assert lc.run(recipe, dry_run=True).record["status"] == "planned"


def test_the_reference_matches_the_code():
    written = runpy.run_path(str(ROOT / "docs/make_reference.py"))["page"]()
    on_file = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert on_file == written, "run: python docs/make_reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
    assert page.name in (
        "README.md",
        *re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text("utf-8")),
    )
