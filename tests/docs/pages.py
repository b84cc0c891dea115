"""Runs a page of the manual as a reader would, and compares the output with what it shows.

- A block after "Save this as `name`" is written to that file.
- In a `console` block, `$ ` starts a command. It must exit with 0, or with 1 if it ends in
  `# exits with 1`. The lines below it, if there are any, must match its standard output.
- In shown output, a line of `...` stands for any lines, and `...` within a line for any text, such
  as a time or a path.
- A `python` block is run. The comment after a `print(...)` must match a line that is printed.
"""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import warm

ROOT = Path(__file__).parents[2]


def blocks(text, *kinds):
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text)
    return [(kind, body) for kind, body in found if kind in kinds]


def saved_files(text):
    return dict(re.findall(r"(?s)Save (?:this|it) as\s`(.+?)`.*?```\w+\n(.*?)```", text))


def commands_of(console):
    """Each command, with the output shown below it."""
    return [step.split("\n", 1) for step in re.split(r"(?m)^\$ ", console)[1:]]


def matches(shown, output):
    pattern = "".join(
        r"(?:.*\n)*?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r" *\n"
        for line in shown.splitlines()
    )
    return re.fullmatch(pattern, output) is not None


def run_page(text, folder, port, program):
    """`port` takes the place of 21000, to which the manual sends."""
    shutil.copytree(ROOT / "captures", folder / "captures")
    # A free port may be one that Wireshark gives to another protocol, unlike the page's.
    (folder / "preferences").write_text("udp.try_heuristic_first: TRUE\n")
    environment = os.environ | {
        "PATH": warm.search_path(),
        "WIRESHARK_CONFIG_DIR": str(folder),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",  # They take seconds to load.
        "PYTEST_PLUGINS": "railnet.live.pytest_plugin",
    }

    def run(command, shown):
        if command.startswith("tshark"):
            program("tshark")
        done = subprocess.run(
            command, shell=True, cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == command.endswith("# exits with 1"), (command, done.stderr)
        assert not shown or matches(shown, done.stdout), f"$ {command}\n{done.stdout[:4000]}"

    text = text.replace("127.0.0.1:21000", f"127.0.0.1:{port}")
    files = saved_files(text)
    for name, content in files.items():
        (folder / name).write_text(content, encoding="utf-8")
    for kind, body in blocks(text, "console", "python"):
        if kind == "console":
            for command, shown in commands_of(body):
                run(command, shown)
        elif body not in files.values():
            (folder / "example.py").write_text(body, encoding="utf-8")
            runner = "-m pytest -q" if "def test_" in body else ""
            printed = re.findall(r"(?m)^ *print\(.*\)  # (.*)", body)
            shown = "\n...\n".join(["", *printed, ""]).strip()
            run(f"{shlex.join(warm.python())} {runner} example.py", shown)
