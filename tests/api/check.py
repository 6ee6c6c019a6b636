#!/usr/bin/env python3
"""Checks that the library crates keep every promise of the released API.

Usage: tests/api/check.py           compares this checkout with released.txt
       tests/api/check.py --list    prints the API of the checkout that it is run in

released.txt holds those lists for every release, from commit 83fad16 on.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from listing import EXHAUSTIVE, Lister

HERE = Path(__file__).resolve().parent


def faults(released: set[str], present: set[str]) -> list[str]:
    """What breaks a promise, and what makes one that is too hard to keep."""
    gone = [f"changed or gone: {line}" for line in sorted(released - present)]
    known = {line.split()[1] for line in released if line.startswith(EXHAUSTIVE)}
    rigid = [
        f"needs #[non_exhaustive] or a private field: {line.removeprefix(EXHAUSTIVE)}"
        for line in sorted(present)
        if line.startswith(EXHAUSTIVE) and line.split()[1] not in known
    ]
    return gone + rigid


def api_of(document: Path) -> set[str]:
    return Lister(json.loads(document.read_text())).lines()


def workspace_api() -> set[str]:
    metadata = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    workspace = json.loads(subprocess.check_output(metadata))
    subprocess.run(
        "cargo doc --quiet --locked --profile ci --workspace --no-deps --lib".split(),
        env={**os.environ, "RUSTDOC": str(HERE / "rustdoc-json")},
        check=True,
    )
    documents = Path(workspace["target_directory"]) / "doc"
    return {
        line
        for package in workspace["packages"]
        for target in package["targets"]
        if "lib" in target["kind"]
        for line in api_of(documents / f"{target['name']}.json")
    }


def main() -> None:
    if sys.argv[1:] == ["--list"]:
        print(*sorted(workspace_api()), sep="\n")
        return
    released = set((HERE / "released.txt").read_text().splitlines())
    if found := faults(released, workspace_api()):
        sys.exit("\n".join(found))
    print(f"all {len(released)} promises of the released API are kept")


if __name__ == "__main__":
    main()
