"""Parsing one CGMES file, with no entity, no DTD and no tree in memory."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from config.findings import Findings, quoted
from config.text import MEGABYTE

MAX_OBJECTS = 2_000_000
"""Of a whole set."""
_MAX_DEPTH = 8
_MAX_TOKEN_BYTES = 2 * MEGABYTE
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns# "
_STANDARD = re.compile(r"https?://(iec\.ch|(www\.)?entsoe\.eu|cim\.ucaiug\.io)/")
_VERSIONS = {"CIM-schema-cim16": "2.4.15", "CIM100#": "3.0"}
_PROFILES = {
    "EQ": ("EquipmentCore", "CoreEquipment", "Equipment/"),
    "SSH": ("SteadyStateHypothesis",),
    "TP": ("Topology/", "Topology-EU"),
    "SV": ("StateVariables",),
    "BD": ("Boundary",),
}


@dataclass(slots=True)
class Thing:
    """One object. A value is text as it was read, or the `Link` to another object."""

    kind: str
    id: str
    file: str
    line: int
    is_defined: bool
    """Whether a file brings it in, rather than adding to it."""
    values: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.kind} {quoted(self.values.get('name') or self.id)}"

    def get(self, name: str, default: Any = None) -> Any:
        return self.values.get(name, default)


class Link(str):
    __slots__ = ()


@dataclass
class Document:
    name: str
    things: list[Thing] = field(default_factory=list)
    model_id: str | None = None
    profiles: set[str] = field(default_factory=set)
    """Those of `EQ`, `SSH`, `TP`, `SV` and `BD` that its header names."""
    version: str | None = None


def key_of(reference: str) -> str:
    """One spelling for `_a1`, `#_a1` and `urn:uuid:a1`."""
    return reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")


def parse(name: str, chunks: Iterable[bytes], findings: Findings, objects_before: int) -> Document:
    handler = _Handler(name, findings, objects_before)
    parser, size = handler.parser, 0
    try:
        for chunk in chunks:
            parser.Parse(chunk, False)
            size += len(chunk)
            if size - handler.last_tag > _MAX_TOKEN_BYTES + len(chunk):
                raise handler.fatal(f"goes on for over {_MAX_TOKEN_BYTES / MEGABYTE:g} MB without an object")
    except (expat.ExpatError, LookupError, ValueError) as error:  # the last two are for an unknown encoding
        raise handler.fatal(f"is not valid XML: {str(error).partition(': line')[0]}") from None
    try:
        parser.Parse(b"", True)
    except expat.ExpatError:
        raise handler.fatal("is cut off: the XML ends before it is complete" if size else "is empty") from None
    if handler.document.model_id is None:
        raise findings.fatal("has no md:FullModel header, so it is not a CGMES 2.4.15 or 3.0 file")
    return handler.document


class _Handler:
    def __init__(self, name: str, findings: Findings, objects: int) -> None:
        self.document, self._findings, self._objects = Document(name), findings, objects
        self.parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler, parser.StartNamespaceDeclHandler = self._doctype, self._namespace
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        self._text: list[str] = []
        parser.CharacterDataHandler = self._text.append
        self.last_tag, self._depth = 0, 0
        self._values: dict[str, Any] = {}
        self._names: dict[str, str] = {}

    def fatal(self, cause: str) -> Exception:
        return self._findings.fatal(cause, self.parser.CurrentLineNumber)

    def _doctype(self, *_: object) -> None:
        raise self.fatal("has a DOCTYPE, whose XML entities could read other files or fill the memory; CGMES has none")

    def _namespace(self, _: str | None, address: str | None) -> None:
        if old := re.search(r"CIM-schema-(cim1[0-5])", address or ""):
            raise self.fatal(f"is {old[1].upper()}, and only CGMES 2.4.15 (CIM16) and 3.0 (CIM100) are read")

    def _short(self, tag: str) -> str:
        """`r` for `cim:ACLineSegment.r`. A vendor's own names are kept apart from the standard's."""
        if tag not in self._names:
            space, _, name = tag.rpartition(" ")
            self._names[tag] = name.rpartition(".")[2] if _STANDARD.match(space) else ""
            versions = (version for mark, version in _VERSIONS.items() if mark in space)
            self.document.version = self.document.version or next(versions, None)
        return self._names[tag]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._text.clear()
        if self._depth == 3:
            if (address := attributes.get(f"{_RDF}resource")) is not None and (name := self._short(tag)):
                # Links are capitalised; the others are enumerations, such as `...#UnitSymbol.W`.
                self._values[name] = Link(key_of(address)) if name[0].isupper() else address.rpartition(".")[2]
        elif self._depth == 2:
            self._open(tag, attributes.get(f"{_RDF}ID"), attributes.get(f"{_RDF}about", ""))
        elif self._depth == 1 and tag != f"{_RDF}RDF":
            raise self.fatal(f"is XML, but not CGMES: it begins with {quoted(tag.rpartition(' ')[2])}, not rdf:RDF")
        elif self._depth > _MAX_DEPTH:
            raise self.fatal(f"is nested deeper than the limit of {_MAX_DEPTH} levels")

    def _open(self, tag: str, new_id: str | None, about: str) -> None:
        document, kind = self.document, self._short(tag) or tag.rpartition(" ")[2]
        self.last_tag, self._values = self.parser.CurrentByteIndex, {}
        self._objects += 1
        if self._objects > MAX_OBJECTS:
            raise self.fatal(f"takes the set past the limit of {MAX_OBJECTS:,} objects")
        if kind == "DifferenceModel":
            raise self.fatal("is a difference model; export the full model")
        if kind == "FullModel":
            document.model_id = about
        elif identifier := new_id or about.rpartition("#")[2].removeprefix("urn:uuid:"):
            line = self.parser.CurrentLineNumber
            document.things.append(Thing(kind, identifier, document.name, line, bool(new_id), self._values))

    def _end(self, tag: str) -> None:
        if self._depth == 3 and (text := "".join(self._text).strip()) and (name := self._short(tag)):
            self._values[name] = text
            if name == "profile":
                found = (profile for profile, marks in _PROFILES.items() if any(mark in text for mark in marks))
                self.document.profiles.update(found)
        self._depth -= 1
