"""What MkDocs adds to the pages in `docs`: the files they link to, and the docstrings."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import jaxfd as fd

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    for path in [
        ROOT / "CONTRIBUTING.md",
        ROOT / "jaxfd/_inputs/synonyms.toml",
        *sorted((ROOT / "examples").glob("*.*")),
    ]:
        files.append(
            File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path))
        )
    return files


def _reference() -> str:
    names = sorted(fd.__all__, key=str.lower)
    groups = {
        "Functions": [name for name in names if name[0].islower()],
        "Classes": [name for name in names if name[0].isupper()],
        "Pictures": [f"plot.{name}" for name in fd.plot.__all__],
    }
    return "".join(
        f"\n## {title}\n" + "".join(f"\n::: jaxfd.{name}\n" for name in group)
        for title, group in groups.items()
    )


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """In the site, every file is one level from the top."""
    markdown = markdown.replace("](../", "](").replace("](docs/", "](")
    return markdown + _reference() if page.file.src_uri == "api.md" else markdown
