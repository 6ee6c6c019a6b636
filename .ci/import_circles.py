#!/usr/bin/env python3
"""Fails if Rust modules import each other in a circle.

Usage: import_circles.py [--depth N] ROOT...    where each ROOT is a lib.rs or a main.rs

It compares the modules that share a parent, down to depth N; the default, 1, is a crate's top-level modules.
A name counts for the module that defines it, whichever others re-export it. Tests may import anything.
"""

import argparse
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Names = tuple[str, ...]

TOKEN = re.compile(
    r"""//[^\n]* | /\*.*?\*/                 # comments
    | [bc]?r(\#*)".*?"\1 | "(?:\\.|[^"\\])*" # strings
    | '(?:\\.[^']*|[^'\\])'                  # characters
    | (?P<code> \w+ | :: | \S)""",
    re.VERBOSE | re.DOTALL,
)
FOR_TESTS = ["#", "[", "cfg", "(", "test", ")", "]"]


@dataclass
class Module:
    file: Path
    # Every path that it mentions, as written.
    paths: list[Names] = field(default_factory=list)
    imports: dict[str, Names] = field(default_factory=dict)
    globs: list[Names] = field(default_factory=list)


def tokens_of(file: Path) -> list[str]:
    return [
        token["code"] for token in TOKEN.finditer(file.read_text()) if token["code"]
    ]


def end_of_item(tokens: list[str], start: int) -> int:
    """The index after the item, field or statement that begins at `start`."""
    depth = 0
    for at in range(start, len(tokens)):
        depth += (tokens[at] in "([{") - (tokens[at] in ")]}")
        if depth < 0:
            return at
        if depth == 0 and tokens[at] in ";},":
            return at + 1
    return len(tokens)


def use_tree(tokens: list[str]) -> Iterator[tuple[str, Names]]:
    """Each name that a `use` binds, with its path."""
    prefixes: list[Names] = [()]
    path: Names = ()
    alias = None
    for before, token in zip(["", *tokens], tokens):
        if token == "{":
            prefixes.append(path)
        elif token in ",};":
            if before not in "{,}":
                yield alias or path[-1], path
            if token == "}":
                prefixes.pop()
            path, alias = prefixes[-1], None
        elif before == "as":
            alias = token
        elif token not in ("::", "as") and (token != "self" or not path):
            path += (token,)


class Crate:
    def __init__(self, root: Path) -> None:
        self.modules: dict[Names, Module] = {}
        self.read((), root, root.parent, tokens_of(root))

    def read(self, name: Names, file: Path, directory: Path, tokens: list[str]) -> None:
        module = self.modules[name] = Module(file)
        at = 0
        while at < len(tokens):
            end = at + 1
            if tokens[at : at + len(FOR_TESTS)] == FOR_TESTS:
                end = end_of_item(tokens, at)
            elif tokens[at] == "mod":
                child, end = tokens[at + 1], end_of_item(tokens, at)
                source, body = file, tokens[at + 3 : end - 1]
                if tokens[at + 2] == ";":
                    source = directory / f"{child}.rs"
                    source = source if source.exists() else directory / child / "mod.rs"
                    body = tokens_of(source)
                self.read((*name, child), source, directory / child, body)
            elif tokens[at] == "use" and tokens[at + 1] != "<":
                end = tokens.index(";", at) + 1
                for bound, path in use_tree(tokens[at + 1 : end]):
                    if bound == "*":
                        path = path[:-1]
                        module.globs.append(path)
                    else:
                        module.imports[bound] = path
                    module.paths.append(path)
            elif tokens[at].isidentifier():
                while (
                    tokens[end : end + 1] == ["::"] and tokens[end + 1].isidentifier()
                ):
                    end += 2
                if end > at + 1:
                    module.paths.append(tuple(tokens[at:end:2]))
            at = end

    def home(
        self, scope: Names, path: Names, followed: frozenset[Names] = frozenset()
    ) -> Names:
        """The module that defines what `path` means in `scope`. What other crates define counts as the scope's own."""
        if not path:
            return scope
        first, rest, module = path[0], path[1:], self.modules[scope]
        step = {"crate": (), "self": scope, "super": scope[:-1]}.get(
            first, (*scope, first)
        )
        if step in self.modules:
            return self.home(step, rest, followed)
        if step in followed:
            return scope
        followed |= {step}
        if first in module.imports:
            return self.home(scope, module.imports[first] + rest, followed)
        for glob in module.globs:
            source = self.home(scope, glob, followed)
            if source != scope and self.offers(source, first):
                return self.home(source, path, followed)
        return scope

    def offers(self, scope: Names, name: str) -> bool:
        module = self.modules[scope]
        definition = rf"\b(struct|enum|trait|type|fn|const|static|mod) {name}\b"
        return (
            name in module.imports
            or re.search(definition, module.file.read_text()) is not None
        )

    def circles(self, depth: int) -> Iterator[list[str]]:
        """Each circle, as one line for each of its steps."""
        reasons: dict[Names, dict[Names, str]] = defaultdict(dict)
        for user, module in self.modules.items():
            for path in module.paths:
                used = self.home(user, path)
                level = next(
                    (
                        level
                        for level, (a, b) in enumerate(zip(user, used), 1)
                        if a != b
                    ),
                    None,
                )
                if level is not None and level <= depth:
                    reasons[user[:level]].setdefault(
                        used[:level], f"{module.file} uses {'::'.join(path)}"
                    )
        while True:
            try:
                TopologicalSorter(reasons).prepare()
                return
            except CycleError as error:
                circle: list[Names] = error.args[1][::-1]
            steps = list(zip(circle, circle[1:]))
            yield [
                f"{'::'.join(user)} -> {'::'.join(used)}: {reasons[user][used]}"
                for user, used in steps
            ]
            del reasons[steps[-1][0]][steps[-1][1]]


def main() -> int:
    parser = argparse.ArgumentParser(
        description="Fails if Rust modules import each other in a circle."
    )
    parser.add_argument("--depth", type=int, default=1)
    parser.add_argument("roots", type=Path, nargs="+")
    arguments = parser.parse_args()
    circles = [
        circle
        for root in arguments.roots
        for circle in Crate(root).circles(arguments.depth)
    ]
    for circle in circles:
        print("these import each other in a circle:", *circle, sep="\n  ")
    return 1 if circles else 0


if __name__ == "__main__":
    sys.exit(main())
