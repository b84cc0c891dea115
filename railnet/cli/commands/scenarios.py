from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A scenario to print.")
    ] = None,
) -> None:
    """List the bundled scenarios, or print one to start your own from.

    \b
    Example:
      railnet scenarios sab-fibre > mine.yaml
    """
    from railnet.display.terminal import table
    from railnet.emulator import Scenario, bundled_scenarios
    from railnet.errors import RailnetError, suggest
    from railnet.text import find

    bundled = bundled_scenarios()
    if name is None:
        rows = [(key, Scenario.load(path).spec.title) for key, path in bundled.items()]
        print(*table(rows), sep="\n")
    elif found := find(name, bundled):
        print(bundled[found].read_text(encoding="utf-8"), end="")
    else:
        raise RailnetError(f"no bundled scenario is named {name!r}; {suggest(name, bundled)}")
