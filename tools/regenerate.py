"""Rewrite the files that are made from the definitions: python tools/regenerate.py"""

from pathlib import Path

from railnet import Codecs
from railnet.export.reference import as_markdown
from railnet.export.schemas import schema_text

ROOT = Path(__file__).parents[1]


def generated_files() -> dict[str, str]:
    return {
        "schemas/definition.json": schema_text("definition"),
        "schemas/scenario.json": schema_text("scenario"),
        "docs/telegrams.md": as_markdown(Codecs()),
    }


if __name__ == "__main__":
    for name, text in generated_files().items():
        (ROOT / name).write_text(text, encoding="utf-8", newline="\n")
        print(name)
