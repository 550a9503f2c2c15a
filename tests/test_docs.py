import re
import sys

import pytest
from support import ROOT, Collect, Play, in_background

from mnstream import Flowgraph, load_flowgraph
from mnstream.runtime.describe import describe_block
from mnstream.runtime.registry import registered


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/flowgraphs.md", "docs/analysis.md", "docs/codes.md"])
def test_the_scripts_run(spawn, page):
    assert spawn("", "\n".join(examples(page, "python")), program=(sys.executable, "-c")).end()


def test_the_flowgraph_runs_with_the_example_block(tmp_path):
    (tmp_path / "clipper.py").write_text(examples("docs/writing-a-block.md", "python")[0])
    graph = examples("docs/flowgraphs.md", "toml")[0].replace("mapper -> channel", "mapper -> clipper -> channel")
    (tmp_path / "graph.toml").write_text(graph + examples("docs/writing-a-block.md", "toml")[0])
    assert load_flowgraph(tmp_path / "graph.toml").run().report["fer"] < 0.05


def test_the_pyzmq_sender_is_understood(spawn, endpoint):
    sink = Collect()
    running = in_background(Flowgraph().connect(Play([]), sink).run, only=["collect"], port=int(endpoint.split(":")[2]))
    spawn("", examples("docs/wire-format.md", "python")[0], endpoint, program=(sys.executable, "-c")).end()
    running.result(30)
    assert sink.tag("weight").tolist() == [88] * 10


@pytest.mark.parametrize("name", registered())
def test_the_block_reference_is_complete(name):
    section, block = (
        (ROOT / "docs/blocks.md").read_text().split(f"### {name}\n")[1].split("##")[0],
        describe_block(name),
    )
    assert block["text"] in section
    assert re.findall(r"\| `(\w+)` \| (.*?) ?\|", section) == [
        (each["name"], each["default"]) for each in block["parameters"]
    ]


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
