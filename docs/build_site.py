"""Build the manual as a site with search, in build/site. A broken link fails the build."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def build(site: Path) -> None:
    """The pages keep their places in the repository, with the files that they link to, so their links work in both."""
    pages = [ROOT / "README.md", *ROOT.glob("docs/*/*.md")]
    links = ((page, re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))) for page in pages)
    linked = [(page.parent / target).resolve() for page, targets in links for target in targets]
    with tempfile.TemporaryDirectory() as folder:
        for path in filter(Path.is_file, {*pages, *linked}):
            copy = Path(folder, "pages", path.relative_to(ROOT.resolve()))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
        settings = shutil.copy(ROOT / "docs" / "mkdocs.yml", folder)
        command = [sys.executable, "-m", "mkdocs", "build", "--strict", "-f", settings, "-d", site.resolve()]
        subprocess.run(command, check=True)


if __name__ == "__main__":
    build(ROOT / "build" / "site")
