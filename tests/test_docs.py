import re
import runpy
import sys

import pytest
from support import ROOT, Collect, Play, in_background

from mnstream import Flowgraph, load_flowgraph


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/guides/{name}.md" for name in ("flowgraphs", "analysis", "codes", "coupled"))]
)
def test_the_scripts_run(spawn, page):
    assert spawn("", "\n".join(examples(page, "python")), program=(sys.executable, "-c")).end()


def test_the_flowgraph_runs_with_the_example_block(tmp_path):
    (tmp_path / "clipper.py").write_text(examples("docs/guides/writing-a-block.md", "python")[0])
    graph = examples("docs/guides/flowgraphs.md", "toml")[0].replace(
        "mapper -> channel", "mapper -> clipper -> channel"
    )
    (tmp_path / "graph.toml").write_text(graph + examples("docs/guides/writing-a-block.md", "toml")[0])
    assert load_flowgraph(tmp_path / "graph.toml").run().report["fer"] < 0.05


def test_the_pyzmq_sender_is_understood(spawn, endpoint):
    sink = Collect()
    running = in_background(Flowgraph().connect(Play([]), sink).run, only=["collect"], port=int(endpoint.split(":")[2]))
    spawn("", examples("docs/formats/wire-format.md", "python")[0], endpoint, program=(sys.executable, "-c")).end()
    running.result(30)
    assert sink.tag("weight").tolist() == [88] * 10


@pytest.mark.parametrize(("page", "write"), runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"].items())
def test_the_references_are_current(page, write):
    assert (ROOT / "docs" / page).read_text() == write(), "run `make docs`"


def test_the_worked_example(spawn, tmp_path):
    script = f'mnstream() {{ "{sys.executable}" -m mnstream "$@"; }}\n' + "\n".join(
        examples("docs/guides/getting-started.md", "sh")
    )
    assert "wrote example.png" in spawn("", script, program=("sh", "-ec")).end(timeout=200)


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*/*.md")):
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / (target or page.name)
            assert path.exists(), f"{page.name}: {target}"
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings], (page.name, anchor)


def test_every_tag_that_a_block_reads_is_in_the_reference():
    source = "".join(path.read_text() for path in ROOT.glob("blocks/*/*.py"))
    read = set(re.findall(r'tags(?:\.get\(|\[)"(\w+)"', source))
    assert read <= set(re.findall(r"^\| `(\w+)`", (ROOT / "docs/reference/tags.md").read_text(), re.MULTILINE))
