"""Every code block of the README and the docs is run or read by the product, and every link leads somewhere."""

import asyncio
import re
import shlex
import signal
import subprocess
import sys
import tomllib
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import orjson
import pytest
from markdown_it import MarkdownIt

from indexwire.inputs import read_catalogue
from indexwire.settings import read_settings
from indexwire_engine.formats.json_events import parse_event
from indexwire_feeds.files.reference.folder import read_folder
from indexwire_feeds.settings import VENUE_NAMES
from indexwire_publishers.stream.requests import read_request
from tests.support.clock.shared_clock import START_NS
from tests.support.commands import FREE_PORTS, environment, indexwire, receive_until, running, subscribed
from tests.support.tools import program

ROOT = Path(__file__).parents[1]
PAGES = {str(path.relative_to(ROOT)): path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])}
NEEDS_A_SERVICE = re.compile(r"(?m)^(docker|kubectl|pip) ")  # tests/deploy and test_packaging.py come closest to these.
NEEDS_THE_DEMO = re.compile(r"127\.0\.0\.1:808[01](/|\")|demo-state")
THE_DEMO = "indexwire demo --state demo-state\n"  # The tutorial starts it, and the guides go on with it.
TODAY = '"$(TZ=America/New_York date +%F)"'
A_DEMO = re.compile(r"indexwire demo .*\n")
ONLY_COMMANDS = re.compile(r"(indexwire [^$|<>&;\n]*\n)+")
VARIABLES = {
    "PATH": f"{Path(sys.executable).parent}:{environment()['PATH']}",
    "INDEXWIRE_PORT": "0",
    "INDEXWIRE_STREAM_PORT": "0",
    "INDEXWIRE_DURATION": "5",  # For `make demo`, which would run until it is stopped.
    "MAKEFLAGS": "",
    "ARGS": "",
    "no_proxy": "127.0.0.1",
    **{f"INDEXWIRE_VENUES__{name.upper()}__URL": "ws://127.0.0.1:1" for name in VENUE_NAMES},
}
# Only the demo's target is made for real: the others are this test suite, or take minutes.
MAKE = f"""make() {{
  if [ "$1" = demo ] && [ -e '{ROOT}/.venv/.ready' ]; then command make -C '{ROOT}' -o .venv/.ready "$@"
  else command make -C '{ROOT}' --dry-run "$@"; fi
}}"""
CURL = 'curl() { command curl --fail "$@"; }'


class Block(NamedTuple):
    page: str
    line: int
    language: str
    text: str
    output: str | None  # The text block that directly follows it.

    @property
    def place(self):
        return f"{self.page}:{self.line}"


def blocks_of(page):
    tokens = MarkdownIt().parse(PAGES[page].read_text())
    return [
        Block(page, each.map[0] + 1, each.info, each.content, after.content if after.info == "text" else None)
        for each, after in zip(tokens, [*tokens[1:], tokens[0]], strict=True)
        if each.type == "fence"
    ]


BLOCKS = [block for page in PAGES for block in blocks_of(page)]
PROGRAMS = [block for block in BLOCKS if block.language in ("sh", "python") and not NEEDS_A_SERVICE.search(block.text)]
PROGRAMS_BY_PAGE = {page: found for page in PAGES if (found := [each for each in blocks_of(page) if each in PROGRAMS])}
BESIDE_THE_DEMO = [
    page for page, found in PROGRAMS_BY_PAGE.items() if any(NEEDS_THE_DEMO.search(b.text) for b in found)
]


def each_block(language):
    return pytest.mark.parametrize("block", [pytest.param(b, id=b.place) for b in BLOCKS if b.language == language])


@pytest.fixture
def clone(tmp_path):
    for folder in ("examples", "deploy"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    return tmp_path


async def run_until_it_ticks(block, folder):
    """As a reader would, however long the demo takes to start."""
    variables = VARIABLES | {"INDEXWIRE_DURATION": "180"}
    async with running(*shlex.split(block.text)[1:], cwd=folder, **variables) as demo:
        async with subscribed(await demo.stream_url(), "NQBTC") as stream:
            await receive_until(stream, lambda message: message["type"] == "tick")
        assert await demo.stop(signal.SIGINT) == 0


def output_of(block, folder):
    today = datetime.fromtimestamp(START_NS // 10**9, ZoneInfo("America/New_York")).date()  # By the tests' clock.
    text = block.text.replace(TODAY, str(today))
    if ONLY_COMMANDS.fullmatch(lines := text.replace("\\\n", "")):  # With no shell, they need not import anew.
        return "".join(indexwire(*shlex.split(line)[1:], cwd=folder, **VARIABLES).stdout for line in lines.splitlines())
    for name in ("curl", "sqlite3", "make"):
        if re.search(rf"(?m)(^|&& ){name} ", text):
            program(name)
    shell = ["bash", "-euo", "pipefail", "-c", "\n".join([MAKE, CURL, text])]
    command = shell if block.language == "sh" else [sys.executable, "-c", text]
    done = subprocess.run(command, cwd=folder, env=environment(**VARIABLES), capture_output=True, text=True)
    assert done.returncode == 0, f"{block.place}\n{done.stderr}"
    assert "Traceback" not in done.stderr, block.place
    return done.stdout


def run(block, folder):
    if A_DEMO.fullmatch(block.text):
        asyncio.run(run_until_it_ticks(block, folder))
        return
    output = output_of(block, folder)
    if block.output:
        printed, shown = (re.sub(r"(127\.0\.0\.1):\d+", r"\1", text) for text in (output, block.output))
        assert printed == shown, block.place
    assert output or block.language == "sh", block.place


def test_no_block_is_of_a_kind_that_nothing_checks():
    assert [block.place for block in BLOCKS if block.language not in ("sh", "python", "toml", "json", "text")] == []


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PROGRAMS_BY_PAGE if page not in BESIDE_THE_DEMO])
def test_a_pages_commands_work_in_their_order(page, clone, shared_clock):
    shared_clock.hurry()
    for block in PROGRAMS_BY_PAGE[page]:
        run(block, clone)


async def test_the_tutorial_and_the_guides_work_beside_one_demo(clone, shared_clock):
    blocks = [block for page in BESIDE_THE_DEMO for block in PROGRAMS_BY_PAGE[page]]
    (start,) = [block for block in blocks if block.text == THE_DEMO]
    shared_clock.hurry()
    async with running(*THE_DEMO.split()[1:], *FREE_PORTS, cwd=clone) as demo:
        async with subscribed(await demo.stream_url(), "NCIS") as stream:
            await receive_until(stream, lambda settlement: settlement["stage"] == "final")
        shared_clock.hurry(1)  # It suits only one process at a time.
        ports = [re.search(r":\d+", url)[0] for url in (await demo.http_url(), await demo.stream_url())]
        for block in blocks:
            if block != start:
                text = block.text.replace(":8080", ports[0]).replace(":8081", ports[1])
                await asyncio.to_thread(run, block._replace(text=text), clone)
        assert await demo.stop(signal.SIGINT) == 0


@each_block("toml")
@pytest.mark.slow
def test_toml_is_accepted(block, tmp_path, write, write_workbook):
    document = tomllib.loads(block.text)
    (tmp_path / "data.toml").write_text(block.text)
    if "index" in document:
        assert document["index"].keys() <= read_catalogue([tmp_path / "data.toml"]).keys()
    elif block.page == "docs/reference/files.md":
        write("prices/eqt export.csv", "Handelsdag;Betalkurs\n02/01/2024;1,500\n")
        write_workbook("prices/KKR.xlsx", {"Daily": [["date", "close"], ["02/01/2024", 80]]})
        assert {name: each.values[0] for name, each in read_folder(tmp_path).prices.items()} == {
            "EQTAB": 1.5,
            "KKR": 80,
        }
    else:
        assert read_settings(tmp_path / "data.toml") != read_settings() or "log" in document


@each_block("json")
def test_json_is_accepted(block):
    for line in block.text.splitlines():
        fields = orjson.loads(line)
        if "op" in fields:
            assert read_request(line).op == fields["op"]
        elif fields.get("type") in ("quote", "trade", "price"):
            assert parse_event(fields).symbol == fields["symbol"]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], target


def test_the_manuals_front_page_leads_to_every_page():
    linked = re.findall(r"\]\(([^)#]+)", PAGES["docs/README.md"].read_text())
    assert {page for page in PAGES if page.startswith("docs/")} <= {f"docs/{each}" for each in ["README.md", *linked]}


def test_pages_that_other_files_name_exist():
    folders = ("benchmarks", "deploy", "engine", "examples", "feeds", "indexwire", "publishers", "tests")
    files = [
        path for folder in folders for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".yml", ".toml")
    ]
    named = {page for path in files for page in re.findall(r"\bdocs/[\w/-]+\.md", path.read_text("utf-8", "replace"))}
    assert named
    assert named <= PAGES.keys()
