"""Turns rustdoc's JSON into one line for each promise that a crate's public API makes.

A change is compatible if every line stays. So whatever may not be added to, such as the
variants of an exhaustive enum, is all on one line.
"""

from collections.abc import Iterable, Iterator
from typing import Any

Json = dict[str, Any]

# The compiler implements these by itself, and no stable program can name them.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "UnsafeUnpin", "TrivialClone"}

# Starts the line of a type that can never gain a field or a variant.
EXHAUSTIVE = "exhaustive "


def tagged(value: Json | str) -> tuple[str, Any]:
    """The name and the content of a Rust enum's variant."""
    return (value, None) if isinstance(value, str) else next(iter(value.items()))


def enclosed(start: str, parts: Iterable[str], end: str) -> str:
    """Nothing at all if there are no parts."""
    text = ", ".join(parts)
    return start + text + end if text else ""


class Speller:
    """Spells types, leaving out what may change: the modules they are in, and parameters' names."""

    def __init__(self, crate: Json, self_type: str = "Self") -> None:
        self._paths = crate["paths"]
        self._self_type = self_type

    def type(self, value: Json | str) -> str:
        match tagged(value):
            case "resolved_path", path:
                return self.path(path)
            case "generic", "Self":
                return self._self_type
            case "generic" | "primitive" | "lifetime", name:
                return str(name)
            case "type", inner:
                return self.type(inner)
            case "const" | "constant", constant:
                return str(constant["expr"])
            case "tuple", types:
                return f"({', '.join(map(self.type, types))})"
            case "slice", element:
                return f"[{self.type(element)}]"
            case "array", array:
                return f"[{self.type(array['type'])}; {array['len']}]"
            case "borrowed_ref", to:
                lifetime = "'static " if to["lifetime"] == "'static" else ""
                return f"&{lifetime}{'mut ' * to['is_mutable']}{self.type(to['type'])}"
            case "raw_pointer", to:
                return f"*{'mut ' * to['is_mutable']}{self.type(to['type'])}"
            case "impl_trait", bounds:
                return f"impl {self.bounds(bounds)}"
            case "dyn_trait", dynamic:
                traits = (self.path(bound["trait"]) for bound in dynamic["traits"])
                return f"dyn {' + '.join(sorted(traits))}"
            case "function_pointer", pointer:
                return f"fn{self.signature(pointer['sig'])}"
            case "qualified_path", path:
                return f"{self.type(path['self_type'])}::{path['name']}"
        raise NotImplementedError(f"cannot spell the type {value}")

    def path(self, path: Json) -> str:
        known = self._paths.get(str(path["id"]))
        parts = known["path"] if known else path["path"].split("::")
        is_std = parts[0] in ("std", "core", "alloc")
        # The standard library has several types named Error, and as many named Result.
        is_common = is_std and parts[-1] not in ("Error", "Result")
        home = "" if is_common else f"{parts[1 if is_std else 0]}::"
        return f"{home}{parts[-1]}{self.arguments(path['args'])}"

    def arguments(self, arguments: Json | None) -> str:
        match tagged(arguments or "none"):
            case "angle_bracketed", angled:
                types = [a for a in angled["args"] if tagged(a)[0] != "lifetime"]
                constraints = map(self.constraint, angled["constraints"])
                return enclosed("<", [*map(self.type, types), *constraints], ">")
            case "parenthesized", call:
                inputs = [("", type_) for type_ in call["inputs"]]
                return self.signature({"inputs": inputs, "output": call["output"]})
        return ""

    def constraint(self, constraint: Json) -> str:
        kind, value = tagged(constraint["binding"])
        spelt = self.type(value) if kind == "equality" else self.bounds(value)
        return f"{constraint['name']} = {spelt}"

    def bounds(self, bounds: list[Json]) -> str:
        def spell(kind: str, bound: Any) -> str:
            if kind != "trait_bound":
                return str(bound)
            prefix = "?" if bound["modifier"] == "maybe" else ""
            return prefix + self.path(bound["trait"])

        return " + ".join(sorted(spell(*tagged(bound)) for bound in bounds))

    def generics(self, generics: Json) -> str:
        parts = []
        for parameter in generics["params"]:
            kind, facts = tagged(parameter["kind"])
            if kind == "const":
                parts.append(f"const {parameter['name']}")
            elif kind == "type" and not facts["is_synthetic"]:
                bounds = self.bounds(facts["bounds"])
                default = [self.type(facts["default"])] if facts["default"] else []
                name = parameter["name"] + (bounds and f": {bounds}")
                parts.append(name + enclosed(" = ", default, ""))
        for kind, facts in map(tagged, generics["where_predicates"]):
            if kind == "bound_predicate":
                bounds = self.bounds(facts["bounds"])
                parts.append(f"{self.type(facts['type'])}: {bounds}")
        return enclosed("<", parts, ">")

    def signature(self, signature: Json) -> str:
        inputs = ", ".join(
            "self: " * (name == "self") + self.type(type_)
            for name, type_ in signature["inputs"]
        )
        output = signature["output"]
        return f"({inputs})" + (f" -> {self.type(output)}" if output else "")


class Lister:
    """Walks a crate from its root, so that items are known by the paths that users write."""

    def __init__(self, crate: Json) -> None:
        self._crate = crate
        self._spell = Speller(crate)

    def lines(self) -> set[str]:
        root = self._crate["index"][str(self._crate["root"])]
        return set(self._item(root["name"], root, self._spell))

    def _items(self, ids: Iterable[int | None]) -> list[Json]:
        index = self._crate["index"]
        return [index[str(id_)] for id_ in ids if str(id_) in index]

    def _item(self, path: str, item: Json, spell: Speller) -> Iterator[str]:
        match tagged(item["inner"]):
            case "module", module:
                yield f"mod {path}"
                yield from self._members(path, module["items"], spell)
            case "function", function:
                header = function["header"]
                words = "unsafe " * header["is_unsafe"] + "async " * header["is_async"]
                generics = spell.generics(function["generics"])
                yield f"{words}fn {path}{generics}{spell.signature(function['sig'])}"
                if header["is_const"]:
                    yield f"const fn {path}"
            case "constant" | "assoc_const" | "static", constant:
                yield f"const {path}: {spell.type(constant['type'])}"
            case "type_alias" | "assoc_type", alias:
                meaning = spell.type(alias["type"]) if alias["type"] else "_"
                yield f"type {path}{spell.generics(alias['generics'])} = {meaning}"
            case "struct_field", type_:
                yield f"field {path}: {spell.type(type_)}"
            case "variant", variant:
                yield f"variant {path}"
                yield from self._fields(path, item, variant["kind"], "fields of ")
            case "struct", struct:
                yield f"struct {path}{spell.generics(struct['generics'])}"
                yield from self._fields(path, item, struct["kind"], EXHAUSTIVE)
                yield from self._impls(path, struct["impls"])
            case "enum", enum:
                yield f"enum {path}{spell.generics(enum['generics'])}"
                yield from self._members(path, enum["variants"], spell)
                if "non_exhaustive" not in item["attrs"]:
                    names = (v["name"] for v in self._items(enum["variants"]))
                    yield f"{EXHAUSTIVE}{path} {{{', '.join(names)}}}"
                yield from self._impls(path, enum["impls"])
            case "trait", trait:
                yield from self._trait(path, trait)
            case "macro", _:
                yield f"macro {path}"
            case kind, _:
                raise NotImplementedError(f"an item of the kind {kind}")

    def _members(self, path: str, ids: list[int], spell: Speller) -> Iterator[str]:
        for member in self._items(ids):
            kind, use = tagged(member["inner"])
            if kind != "use":
                yield from self._item(f"{path}::{member['name']}", member, spell)
            elif not (targets := self._items([use["id"]])):
                yield f"use {path}::{use['name']}"
            elif use["is_glob"]:
                facts = tagged(targets[0]["inner"])[1]
                ids = facts.get("items", facts.get("variants"))
                yield from self._members(path, ids, spell)
            else:
                yield from self._item(f"{path}::{use['name']}", targets[0], spell)

    def _fields(self, path: str, item: Json, shape: Json, label: str) -> Iterator[str]:
        match tagged(shape):
            case "tuple", ids:
                has_private = None in ids
            case _, None:
                ids, has_private = [], False
            case _, named:
                ids, has_private = named["fields"], named["has_stripped_fields"]
        yield from self._members(path, ids, self._spell)
        if not has_private and "non_exhaustive" not in item["attrs"]:
            names = sorted(field["name"] for field in self._items(ids))
            if names or label == EXHAUSTIVE or tagged(shape)[1] is not None:
                yield f"{label}{path} {{{', '.join(names)}}}"
            else:
                yield f"unit {path}"

    def _impls(self, path: str, ids: list[int]) -> Iterator[str]:
        for impl in (item["inner"]["impl"] for item in self._items(ids)):
            if impl["blanket_impl"] or impl["is_negative"]:
                continue
            subject = self._spell.type(impl["for"])
            spell = Speller(self._crate, subject)
            if not impl["trait"]:
                yield from self._members(path, impl["items"], spell)
            elif (trait := spell.path(impl["trait"])) not in UNSTABLE_TRAITS:
                yield f"impl{spell.generics(impl['generics'])} {trait} for {subject}"
                for member in self._items(impl["items"]):
                    if "assoc_type" in member["inner"]:
                        name = f"<{subject} as {trait}>::{member['name']}"
                        yield from self._item(name, member, spell)

    def _trait(self, path: str, trait: Json) -> Iterator[str]:
        def is_required(member: Json) -> bool:
            kind, facts = tagged(member["inner"])
            default = {"function": "has_body", "assoc_const": "value"}.get(kind, "type")
            return not facts[default]

        spell = self._spell
        required = sorted(
            m["name"] for m in self._items(trait["items"]) if is_required(m)
        )
        yield (
            f"{'unsafe ' * trait['is_unsafe']}trait {path}{spell.generics(trait['generics'])}:"
            f" {spell.bounds(trait['bounds'])} requires {{{', '.join(required)}}}"
        )
        if trait["is_dyn_compatible"]:
            yield f"dyn {path}"
        yield from self._members(path, trait["items"], spell)
        yield from self._impls(path, trait["implementations"])
