"""MkDocs hooks that make a site of pages which are written to be read in the repository.

The README becomes the front page, files outside docs/ that a page links to join the site, equations
become MathML, and the public Python names get their reference.
"""

import html
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel

import nlce_flow

ROOT = Path(__file__).resolve().parents[2]
REFERENCE_MARK = "<!-- The site lists the docstrings here. -->"
# Code is matched too, and first, so that `f[i](x)` is not taken for a link.
CODE_OR_LINK = re.compile(r"(?ms)^```.*?^```|`[^`]*`|\]\((?P<target>[^)#:\s]+)(?=[)#])")
EQUATION = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README and every file outside docs/ that can be reached by links."""
    pending = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    while pending:
        source = pending.pop()
        if source.suffix == ".md":
            content, targets = _relinked(source)
            pending += [target for target in targets if _uri(target) not in files.src_uris]
        elif source.suffix == ".ipynb":
            content = source.read_text(encoding="utf-8")
        else:
            content = _listing(source)
        uri = _uri(source)
        if page := files.get_file_from_path(uri):
            page.content_string = content
        else:
            inclusion = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, uri, content=content, inclusion=inclusion))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Ask mkdocstrings for each public name."""
    names = sorted(nlce_flow.__all__, key=lambda name: name[0].isupper())  # functions first
    return markdown.replace(REFERENCE_MARK, "\n\n".join(f"::: nlce_flow.{name}" for name in names))


def on_page_content(content: str, **_: object) -> str:
    """Turn LaTeX into MathML, which browsers draw without a script."""

    def typeset(equation: re.Match[str]) -> str:
        tag, latex = equation[1], html.unescape(equation[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if unknown := re.search(r"\\[A-Za-z]+", mathml):
            raise PluginError(f"unknown LaTeX command {unknown[0]} in {latex.strip()}")
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return EQUATION.sub(typeset, content)


def _uri(source: Path) -> str:
    """Where a file of the repository stands in the site, before Markdown becomes HTML."""
    path = source.relative_to(ROOT).as_posix()
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"repository/{path}" + ("" if source.suffix in (".md", ".ipynb") else ".md")


def _relinked(source: Path) -> tuple[str, list[Path]]:
    """A page with its links pointing into the site, and the files that they name.

    A link to a missing file stays as it is, for MkDocs to report.
    """
    targets = []

    def relink(match: re.Match[str]) -> str:
        if not match["target"]:
            return match[0]
        target = (source.parent / match["target"]).resolve()
        if not (target.is_file() and target.is_relative_to(ROOT)):
            return match[0]
        targets.append(target)
        return "](" + posixpath.relpath(_uri(target), posixpath.dirname(_uri(source)) or ".")

    return CODE_OR_LINK.sub(relink, source.read_text(encoding="utf-8")), targets


def _listing(source: Path) -> str:
    """A page that shows a text file."""
    language = source.suffix.removeprefix(".") or "text"
    text = source.read_text(encoding="utf-8").rstrip()
    return f"# {source.relative_to(ROOT).as_posix()}\n\n````{language}\n{text}\n````\n"
