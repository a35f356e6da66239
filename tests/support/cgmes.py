"""A small CGMES set, in either version, with or without breakers, and solved by a sweep that uses no library.

    Grid (110 kV) - T1 - Busbar (20 kV) - Fuse - Head - Cable - Farm, with a load and a PV plant

Without breakers, the head is the busbar.
"""

import io
import zipfile
from collections import defaultdict
from xml.sax.saxutils import escape

SPACES = {
    "2.4.15": ("http://iec.ch/TC57/2013/CIM-schema-cim16#", "http://entsoe.eu/CIM/{}/3/1"),
    "3.0": ("http://iec.ch/TC57/CIM100#", "http://iec.ch/TC57/ns/CIM/{}-EU/3.0"),
}
PROFILES = {"SSH": "SteadyStateHypothesis", "TP": "Topology", "SV": "StateVariables", "BD": "EquipmentBoundary"}
FARM = "5f1c0a52-7d3e-4b8a-9c11-0e2f6a7b8c9d"


def solution_kv():
    """The tap is 2 steps of 1.5% up at 110 kV, the transformer's 0.5 + 48j ohm are at 110 kV, and 1 MW comes back."""
    source, trafo, cable = 112.2 / 1.03 * 20 / 110, (0.5 + 48j) * (20 / 110) ** 2, 1.2 + 0.8j
    farm = source
    for _ in range(50):
        current = ((2 + 0.5j - 3) / farm).conjugate()
        farm = source - (trafo + cable) * current
    return {"Grid": 112.2, "Busbar": abs(source - trafo * current), "Farm": abs(farm)}


class Set:
    """`objects[profile][id]` is a class and its attributes. A text that begins with `#` is a link."""

    def __init__(self, version="3.0", breakers=True):
        self.version, self.breakers, self.objects = version, breakers, defaultdict(dict)
        for kv in (110, 20):
            self.add("BD", "BaseVoltage", f"kv{kv}", nominalVoltage=kv)
            self.add("EQ", "VoltageLevel", f"level{kv}", BaseVoltage=f"#kv{kv}")
        self.nodes = {"Grid": "grid", "Busbar": "busbar", "Head": "head" if breakers else "busbar", "Farm": FARM}
        for name, kv in (("Grid", 110), ("Busbar", 20), ("Farm", 20), *[("Head", 20)] * breakers):
            self.node(name, kv)
        self.equipment("ExternalNetworkInjection", "Upstream", ["Grid"], RegulatingControl="#hold")
        self.add("SSH", "ExternalNetworkInjection", "Upstream", p=0, q=0, referencePriority=1, controlEnabled="true")
        self.control("RegulatingControl", "hold", "Upstream.1", targetValue=112.2)
        self.equipment("PowerTransformer", "T1", ["Grid", "Busbar"])
        for number, kv, r, x in ((1, 110, 0.5, 48), (2, 20, 0, 0)):
            links = {"PowerTransformer": "#T1", "Terminal": f"#T1.{number}"}
            self.add(
                "EQ", "PowerTransformerEnd", f"end{number}", endNumber=number, ratedU=kv, ratedS=25, r=r, x=x, **links
            )
        steps = {"lowStep": 1, "neutralStep": 10, "highStep": 19, "stepVoltageIncrement": 1.5}
        self.add("EQ", "RatioTapChanger", "tap", TransformerEnd="#end1", TapChangerControl="#avr", **steps)
        self.add("SSH", "RatioTapChanger", "tap", step=11, controlEnabled="false")
        self.add("SV", "SvTapStep", "step", TapChanger="#tap", position=12)
        self.control("TapChangerControl", "avr", "T1.2", targetValue=20.4, targetDeadband=0.4, discrete="true")
        if breakers:
            self.equipment("Fuse", "Fuse", ["Busbar", "Head"], normalOpen="false")
        self.equipment("ACLineSegment", "Cable", ["Head", "Farm"], r=1.2, x=0.8, bch=0, length=4)
        self.limit("CurrentLimit", "Cable.1", 300)
        self.limit("CurrentLimit", "Cable.2", 145)
        self.equipment("EnergyConsumer", "Dairy", ["Farm"])
        self.add("SSH", "EnergyConsumer", "Dairy", p=2, q=0.5)
        if version == "3.0":
            self.equipment("PowerElectronicsConnection", "Roof", ["Farm"], PowerElectronicsUnit="#unit")
            self.add("EQ", "PhotoVoltaicUnit", "unit", maxP=9)
            self.add("SSH", "PowerElectronicsConnection", "Roof", p=-3, q=0)
        else:
            self.equipment("SynchronousMachine", "Roof", ["Farm"], GeneratingUnit="#unit")
            self.add("EQ", "SolarGeneratingUnit", "unit", maxOperatingP=9)
            self.add("SSH", "SynchronousMachine", "Roof", p=-3, q=0)

    def add(self, profile, kind, key, /, **values):
        self.objects[profile].setdefault(key, (kind, {}))[1].update(values)

    def change(self, profile, key, **values):
        self.objects[profile][key][1].update(values)

    def node(self, name, kv):
        key = self.nodes.setdefault(name, name)
        group = f"tn-{key}" if self.breakers else key
        self.add("TP", "TopologicalNode", group, name=name, BaseVoltage=f"#kv{kv}")
        if name in solution_kv():
            self.add("SV", "SvVoltage", f"v-{key}", TopologicalNode=f"#{group}", v=solution_kv()[name], angle=0)
        if self.breakers:
            self.add("EQ", "ConnectivityNode", key, name=name, ConnectivityNodeContainer=f"#level{kv}")
            self.add("TP", "ConnectivityNode", key, TopologicalNode=f"#{group}")

    def equipment(self, kind, key, nodes, **values):
        self.add("EQ", kind, key, name=key, **values)
        for number, node in enumerate(nodes, 1):
            terminal = f"{key}.{number}"
            self.add("EQ", "Terminal", terminal, ConductingEquipment=f"#{key}", sequenceNumber=number)
            self.add("SSH", "Terminal", terminal, connected="true")
            profile, link = ("EQ", "ConnectivityNode") if self.breakers else ("TP", "TopologicalNode")
            self.add(profile, "Terminal", terminal, **{link: f"#{self.nodes[node]}"})

    def control(self, kind, key, terminal, **values):
        self.add("EQ", kind, key, Terminal=f"#{terminal}", mode="RegulatingControlModeKind.voltage")
        self.add("SSH", kind, key, enabled="true", **values)

    def limit(self, kind, terminal, value, direction="absoluteValue"):
        self.add("EQ", "OperationalLimitSet", f"set-{terminal}", Terminal=f"#{terminal}")
        self.add("EQ", "OperationalLimitType", direction, direction=f"OperationalLimitDirectionKind.{direction}")
        links = {"OperationalLimitSet": f"#set-{terminal}", "OperationalLimitType": f"#{direction}"}
        self.add(
            "EQ", kind, f"{kind}-{terminal}", **links, **{"normalValue" if self.version == "3.0" else "value": value}
        )

    def files(self):
        """Text by file name."""
        return {f"{profile}.xml": self._xml(profile) for profile in self.objects}

    def _xml(self, profile):
        space, address = SPACES[self.version]
        name = PROFILES.get(profile, "CoreEquipment" if self.version == "3.0" else "EquipmentCore")
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            f'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="{space}" '
            'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">',
            f'<md:FullModel rdf:about="urn:uuid:{profile}">',
            f"<md:Model.profile>{address.format(name)}</md:Model.profile></md:FullModel>",
        ]
        for key, (kind, values) in self.objects[profile].items():
            is_new = profile in ("EQ", "BD", "SV") or kind == "TopologicalNode"
            lines.append(f'<cim:{kind} rdf:ID="_{key}">' if is_new else f'<cim:{kind} rdf:about="#_{key}">')
            for name, value in values.items():
                tag, text = f"cim:{kind}.{name}", escape(str(value))
                if text.startswith("#") or "Kind." in text:
                    target = f"#_{text[1:]}" if text.startswith("#") else space + text
                    lines.append(f'<{tag} rdf:resource="{target}"/>')
                else:
                    lines.append(f"<{tag}>{text}</{tag}>")
            lines.append(f"</cim:{kind}>")
        return "\n".join([*lines, "</rdf:RDF>\n"])


def zipped(files, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def write(folder, files):
    """Returns the paths."""
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return [folder / name for name in files]
