"""MkDocs hooks, which let the same Markdown be read in a checkout and as a site."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

README = Path(__file__).parents[2] / "README.md"
_LINK_OUT_OF_DOCS = re.compile(r"\[(?P<text>[^\]]+)\]\(\.\./(?P<path>[^)#]+)[^)]*\)")
_LINK_FROM_ROOT = re.compile(r"\]\((?!https?:|#)")


def on_files(files: Files, config: Any) -> Files:
    """Make the README the front page, with its links as seen from the folder of the other pages."""
    text = _LINK_FROM_ROOT.sub("](../", README.read_text(encoding="utf-8"))
    files.append(File.generated(config, "index.md", content=text.replace("](../docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Turn each link to a file that the site lacks, such as source code, into that file's path."""
    return _LINK_OUT_OF_DOCS.sub(_as_path, markdown)


def _as_path(link: re.Match[str]) -> str:
    path = f"`{link['path']}`"
    if link["path"].endswith(link["text"].strip("`")):
        return path
    return f"{link['text']} ({path})"
