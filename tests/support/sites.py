"""A small site on disk.

A 20 kV feeder, bus 0 (the slack) - bus 1 - bus 2, whose two cables carry about 5 MW. A load of 1 MW is at bus 1.
By default three DERs at bus 2 ask for 9 MW, so the juniors are curtailed; CHP is idle while the price is below 50.
The series are daily patterns, so any day can be planned.
"""

import json
from functools import cache
from pathlib import Path

DAY = "2026-07-25"
DERS = """id,bus,kind,capacity_mw,priority,marginal_cost_eur_per_mwh
PV,2,pv,4,1,
WIND,2,wind,3,2,
CHP,2,chp,2,3,50
"""
PRICES = "time,price_eur_per_mwh\n00:00,80\n10:00,20\n16:00,80\n"
GENERATION = "time,PV,WIND,CHP\n00:00,0,3,2\n08:00,4,3,2\n18:00,0,3,2\n"
LOAD = "time,load.scale\n00:00,1\n"


def feeder():
    import pandapower as pp

    return pp.from_json_string(_feeder_json())


@cache
def _feeder_json():
    import pandapower as pp

    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 3, 20, name=["Substation", "Village", "Farm"])
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, 0.2, 0.1, 0, 0.145, name=["Cable A", "Cable B"])
    pp.create_load(net, 1, p_mw=1, q_mvar=0.2, name="Houses")
    return pp.to_json(net)


def write_site(folder, *, net=None, ders=DERS, prices=PRICES, generation=GENERATION, load=LOAD, settings=None):
    """Write a site and return the path of its site.toml.

    Files are given as text or bytes; None for a series leaves it out. `settings` is merged over the defaults, table
    by table: `{"step_minutes": 15, "mqtt": {"port": 1884}}`. A value of None removes a key.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.json").write_text(_feeder_json() if net is None else _as_json(net))
    document = {
        "name": "north",
        "timezone": "Europe/Amsterdam",
        "grid": {"network": "network.json", "ders": "ders.csv"},
        "load": {"source": "network"},
    }
    for name, content in {"ders": ders, "prices": prices, "generation": generation, "load": load}.items():
        if content is not None:
            (folder / f"{name}.csv").write_bytes(content.encode() if isinstance(content, str) else content)
            if name != "ders":
                document[name] = {"source": "file", "path": f"{name}.csv"}
    for key, value in (settings or {}).items():
        document[key] = document.get(key, {}) | value if isinstance(value, dict) else value
    path = folder / "site.toml"
    path.write_text(_toml(document))
    return path


def _as_json(net):
    import pandapower as pp

    return pp.to_json(net)


def _toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml_value(part)}" for key, part in value.items()) + "}"
    return f"[{', '.join(map(_toml_value, value))}]" if isinstance(value, list) else json.dumps(value, default=str)


def _toml(document):
    def lines(table):
        plain = {key: value for key, value in table.items() if value is not None and not isinstance(value, dict)}
        return "".join(f"{key} = {_toml_value(value)}\n" for key, value in plain.items())

    tables = (f"\n[{name}]\n{lines(table)}" for name, table in document.items() if isinstance(table, dict))
    return lines(document) + "".join(tables)
