"""The examples in the README and the manual run, against the real service.

A page's `python` and `sh` blocks run in order, in one folder and with shared variables. Both start with
what `docs_samples` gives. A block that cannot be run here says so in its fence: ```sh no-run.
"""

import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from tests.docs_samples import sample_names, write_samples
from tests.e2e.processes import ROOT, environment
from tests.e2e.stack import serving

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ADDRESS = "http://127.0.0.1:8000"
NO_RUN = "no-run"
LANGUAGES = {"python": "python", "py": "python", "sh": "sh", "bash": "sh", "shell": "sh"}
# What would start a server, install, run the suite again, or call any address but the test's service.
UNRUNNABLE = re.compile(
    r"\bpellucid (serve|api|worker)\b|^(make|docker) |pip install|pytest|-m (benchmarks|tests|tools)"
    r"|Client\((\)|api_key)|localhost|://",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Example:
    language: str
    code: str
    line: int


def examples_of(text):
    fences = [token for token in MarkdownIt().parse(text) if token.type == "fence" and token.info.strip()]
    return [
        Example(LANGUAGES[fence.info.split()[0]], fence.content, fence.map[0] + 1)
        for fence in fences
        if fence.info.split()[0] in LANGUAGES and NO_RUN not in fence.info.split()
    ]


def run_examples(name, examples, url):
    """Run them in the current folder."""
    names = {"__name__": "__main__", **sample_names()}
    variables = environment(CURL_HOME=Path.cwd())
    variables["PATH"] = f"{Path(sys.executable).parent}:{variables['PATH']}"
    Path(".curlrc").write_text("fail\nsilent\nshow-error\n")
    for example in examples:
        where = f"{name}:{example.line}"
        if found := UNRUNNABLE.search(example.code.replace(ADDRESS, "")):
            pytest.fail(
                f"{where} has {found[0]!r}. Use {ADDRESS}, or add {NO_RUN} to its fence.", pytrace=False
            )
        code = example.code.replace(ADDRESS, url)
        if example.language == "python":
            exec(compile("\n" * example.line + code, name, "exec"), names)
        else:
            variables = run_shell(where, code.replace(".venv/bin/", ""), variables)


def run_shell(where, code, variables):
    """Returns the variables that it leaves."""
    for tool in ("curl", "jq"):
        if re.search(rf"\b{tool} ", code) and not shutil.which(tool):
            pytest.skip(f"{where} needs {tool}.")
    script = f"set -aeuo pipefail\n{code}\nenv -0 > .variables"
    done = subprocess.run(
        ["bash", "-c", script], env=variables, stdin=subprocess.DEVNULL, capture_output=True, timeout=300
    )
    if done.returncode:
        pytest.fail(
            f"{where} ended with {done.returncode}:\n{code}\n{done.stderr.decode()[-2000:]}", pytrace=False
        )
    return dict(entry.split("=", 1) for entry in Path(".variables").read_text().split("\0") if entry)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("docs")) as started:
        yield started


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples_of(page.read_text("utf-8"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_the_examples_run(page, stack, tmp_path):
    write_samples(tmp_path)
    run_examples(str(page), examples_of(page.read_text("utf-8")), stack.url)


@pytest.mark.parametrize(
    "block",
    [
        f"sh\ncurl {ADDRESS}/v1/nothing | cat",
        "sh\nfalse\ntrue",
        "sh\npellucid serve",
        "python\npellucid.nothing",
    ],
)
def test_a_broken_example_is_noticed(stack, block):
    with pytest.raises((pytest.fail.Exception, AttributeError)):
        run_examples("page", examples_of(f"```{block}\n```"), stack.url)
