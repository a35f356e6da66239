"""A set's files joined into one model, and refused if that is not whole."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath

from config.errors import InputError
from config.findings import Findings, counted
from connectors.network.cgmes.files import chunks_of, parts_of
from connectors.network.cgmes.rdf import Document, Link, Thing, key_of, parse

_NEEDED_LINKS = ("ConnectivityNode", "TopologicalNode", "BaseVoltage", "ConductingEquipment", "PowerTransformer")
_LINKED_FROM = ("Terminal", "TopologicalNode", "VoltageLevel", "PowerTransformerEnd")


class Model:
    def __init__(self, version: str, findings: Findings) -> None:
        self.version, self.findings = version, findings
        self.things: dict[str, Thing] = {}
        self.boundary: set[str] = set()
        """The ids of what the boundary files bring in."""
        self._kinds: dict[str, list[Thing]] | None = None

    def of(self, *kinds: str) -> list[Thing]:
        if self._kinds is None:
            self._kinds = defaultdict(list)
            for thing in self.things.values():
                self._kinds[thing.kind].append(thing)
        return [thing for kind in kinds for thing in self._kinds[kind]]

    def named(self, identifier: str) -> Thing:
        return self.things[key_of(identifier)]

    def follow(self, thing: Thing | None, *links: str) -> Thing | None:
        for link in links:
            thing = thing and self.things.get(thing.get(link))
        return thing

    def pointing(self, kinds: Sequence[str], link: str) -> dict[str, list[Thing]]:
        """The things of these kinds, by the id of what they link to."""
        found = defaultdict(list)
        for thing in self.of(*kinds):
            if target := self.follow(thing, link):
                found[target.id].append(thing)
        return found

    def recast(self, thing: Thing, kind: str) -> None:
        """Have the converter take it for another class, or for none."""
        thing.values.setdefault("class", thing.kind)
        thing.kind, self._kinds = kind, None

    def link(self, thing: Thing, name: str, target: Thing) -> None:
        thing.values[name] = Link(key_of(target.id))

    def add(self, kind: str, identifier: str, **values: object) -> Thing:
        self._kinds = None
        return self.things.setdefault(key_of(identifier), Thing(kind, identifier, "", 0, True, values))

    def fatal(self, things: Sequence[Thing], cause: str) -> InputError:
        """About the first of these, in the file that holds it."""
        more = f" (and so it is for {len(things) - 1:,} more)" if things[1:] else ""
        return self.findings.about(things[0].file).fatal(f"{things[0]} {cause}{more}", things[0].line)


def read_model(paths: Sequence[Path], findings: Findings) -> Model:
    documents: list[Document] = []
    with parts_of(paths, findings) as parts:
        for part in parts:
            found = findings.about(part.name)
            document = parse(part.name, chunks_of(part, found), found, sum(len(each.things) for each in documents))
            if not any(_is_copy(document, other) for other in documents):
                documents.append(document)
    model = Model(_version(documents, findings), findings)
    _check_profiles(documents, findings)
    # Those that bring objects in come first, so that each is known by its own class and file.
    for document in sorted(documents, key=lambda document: not document.profiles & {"EQ", "BD"}):
        _join(model, document)
    _check_links(model)
    return model


def _is_copy(one: Document, other: Document) -> bool:
    """As in a folder that holds a zip beside its content."""
    return (one.model_id, one.profiles) == (other.model_id, other.profiles) and [
        (thing.id, thing.values) for thing in one.things
    ] == [(thing.id, thing.values) for thing in other.things]


def _version(documents: list[Document], findings: Findings) -> str:
    first_of = {document.version: document for document in reversed(documents) if document.version}
    if len(first_of) > 1:
        other = PurePath(first_of["2.4.15"].name).name
        raise findings.about(first_of["3.0"].name).fatal(f"is CGMES 3.0, but {other} is 2.4.15; a set has one version")
    if not first_of:
        raise findings.fatal("holds no objects of CGMES 2.4.15 or 3.0")
    return next(iter(first_of))


def _check_profiles(documents: list[Document], findings: Findings) -> None:
    given = {profile for document in documents for profile in document.profiles}
    terminals = (thing for document in documents for thing in document.things if thing.kind == "Terminal")
    needed = {"EQ": "the equipment", "SSH": "the loads, switch states and tap positions"}
    if "EQ" in given and "TP" not in given and not any(terminal.get("ConnectivityNode") for terminal in terminals):
        needed["TP"] = "the topology, and so the buses"
    for profile, content in needed.items():
        if profile not in given:
            findings.error(f"the CGMES set is incomplete: its {profile} file is missing, which holds {content}")
    findings.raise_errors()


def _join(model: Model, document: Document) -> None:
    brings_in = bool(document.profiles & {"EQ", "BD"})
    for thing in document.things:
        if "SSH" in document.profiles:
            thing.values["ssh"] = document.name
        known = model.things.setdefault(key_of(thing.id), thing)
        if known is thing:
            thing.is_defined |= brings_in or ("SSH" not in document.profiles and thing.kind != "Terminal")
            if "BD" in document.profiles:
                model.boundary.add(thing.id)
            continue
        changes = {name for name, value in thing.values.items() if known.get(name, value) != value}
        if "ssh" in changes and changes - {"ssh", "name"}:
            cause = f"has other values in {PurePath(known.get('ssh')).name}; give the SSH files of one moment only"
            raise model.fatal([thing], cause)
        known.values |= thing.values


def _check_links(model: Model) -> None:
    if strays := [thing for thing in model.things.values() if not thing.is_defined]:
        if any(thing.kind == "Terminal" for thing in strays):
            cause = "is in no equipment file; an EQ file of the set is missing, or is of another model"
            raise model.fatal(strays, cause)
        model.findings.warn(f"describes {counted(len(strays), 'object')} that no EQ file has, such as {strays[0]}")
        for thing in strays:
            model.recast(thing, "")
    if loose := list(_loose_links(model)):
        link, target = loose[0][1], loose[0][0].get(loose[0][1])
        hint = "the boundary set (EQ_BD and TP_BD) or another file is missing"
        raise model.fatal([thing for thing, _ in loose], f"refers to the {link} {target}, which no file has; {hint}")


def _loose_links(model: Model) -> Iterator[tuple[Thing, str]]:
    for thing in model.of(*_LINKED_FROM):
        for link in _NEEDED_LINKS:
            if thing.get(link) and not model.follow(thing, link):
                is_spare = link == "TopologicalNode" and model.follow(thing, "ConnectivityNode")
                if not is_spare and (link, thing.kind) != ("BaseVoltage", "PowerTransformerEnd"):
                    yield thing, link
