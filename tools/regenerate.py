"""Rewrite the files that are made from the definitions: python tools/regenerate.py"""

from pathlib import Path

from railnet import Codecs
from railnet.export.reference import as_markdown
from railnet.export.schemas import schema_text

ROOT = Path(__file__).parents[1]
OWN_PAGES = ("etcs", "sci")


def reference_pages() -> dict[str, str]:
    """The large codecs get a page each."""
    codecs = Codecs()
    pages = {f"telegrams-{name}.md": as_markdown([codecs[name]]) for name in OWN_PAGES}
    links = ", ".join(f"[{name}](telegrams-{name}.md)" for name in OWN_PAGES)
    others = as_markdown(each for each in codecs if each.name not in OWN_PAGES)
    pages["telegrams.md"] = others.replace("\n## ", f"\nOn pages of their own: {links}.\n\n## ", 1)
    return {f"docs/{name}": text for name, text in pages.items()}


def generated_files() -> dict[str, str]:
    return {
        "schemas/definition.json": schema_text("definition"),
        "schemas/scenario.json": schema_text("scenario"),
        **reference_pages(),
    }


if __name__ == "__main__":
    for name, text in generated_files().items():
        (ROOT / name).write_text(text, encoding="utf-8", newline="\n")
        print(name)
