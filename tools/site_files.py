"""A hook for MkDocs: the site is README.md and all that its links lead to, laid out as in the repository.

So one relative link works both in the site and among the plain files.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).resolve().parent.parent
_LINK = re.compile(r"\]\(([^)#:\s]+)(?:#[^)]*)?\)")
_LANGUAGES = {".py": "python", ".sh": "sh", ".yaml": "yaml", ".cff": "yaml"}


class _Page(File):
    """A text file that a browser would otherwise download."""

    def is_documentation_page(self) -> bool:
        return True


def _file(name: str, config: MkDocsConfig) -> File:
    path = _ROOT / name
    if path.suffix in (".md", ".png"):
        return File(name, str(_ROOT), config.site_dir, config.use_directory_urls)
    page, text = _Page(name, None, config.site_dir, config.use_directory_urls), path.read_text()
    page.name = path.name.replace(".", "_")  # RESULTS and RESULTS.extended would otherwise be one page
    page.content_string = (
        f"# {name}\n\n````{_LANGUAGES[path.suffix]}\n{text}````" if path.suffix in _LANGUAGES else text
    )
    return page


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """A link to nothing adds no file, so that MkDocs reports it."""
    found = {file.src_uri: file for file in files if file.src_dir != config.docs_dir}  # the theme's
    waiting = ["README.md", *(page.relative_to(_ROOT).as_posix() for page in _ROOT.glob("docs/**/*.md"))]
    while waiting:
        if (name := waiting.pop()) in found or name.startswith("..") or not (_ROOT / name).is_file():
            continue
        found[name] = _file(name, config)
        links = _LINK.findall(found[name].content_string) if name.endswith(".md") else []
        waiting += [posixpath.normpath(posixpath.join(posixpath.dirname(name), link)) for link in links]
    return Files(found.values())
