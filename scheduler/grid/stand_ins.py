"""Ordinary elements in place of FACTS and DC devices, for the fast power flow. pandapower judges the real ones."""

from typing import Any

import numpy as np
import pandapower as pp

CONTROLLED_DEVICES = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc")
_DC_TABLES = ("line_dc", "source_dc", "load_dc")


def stand_in(net: Any) -> None:
    """In a solved network, replace each device by what it does at its AC terminals."""
    for table in ("svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"):
        for device, result in _working(net, table):
            bus, mode = device.bus, device.get("control_mode_ac", "vm_pu") if device.controllable else None
            p_mw, vm_pu = result.get("p_mw", 0.0), net.res_bus.vm_pu[bus]
            if mode == "slack":
                pp.create_ext_grid(net, bus, vm_pu, net.res_bus.va_degree[bus])
            elif mode == "vm_pu" and not any(bus in net[each].bus.values for each in ("gen", "ext_grid")):
                pp.create_gen(net, bus, -p_mw, vm_pu)
            elif table == "svc":
                pp.create_shunt(net, bus, result.q_mvar / vm_pu**2)
            else:
                pp.create_ward(net, bus, p_mw, result.q_mvar, 0, 0)
    for device, result in _working(net, "tcsc"):
        if device.controllable:
            pp.create_ward(net, device.from_bus, result.p_from_mw, result.q_from_mvar, 0, 0)
            pp.create_ward(net, device.to_bus, result.p_to_mw, result.q_to_mvar, 0, 0)
        else:
            x_pu = result.x_ohm / net.bus.vn_kv[device.from_bus] ** 2
            pp.create_impedance(net, device.from_bus, device.to_bus, 0, x_pu, 1)
    for table in (*CONTROLLED_DEVICES, *_DC_TABLES):
        if table in net:
            net[table] = net[table].iloc[:0]


def _working(net: Any, table: str) -> list[tuple[Any, Any]]:
    """Each device that is in service and supplied, with its results."""
    devices = net.get(table, ())
    rows = [(devices.loc[n], net[f"res_{table}"].loc[n]) for n in devices.index] if len(devices) else []
    return [
        (device, result)
        for device, result in rows
        if device.in_service and np.isfinite(net.res_bus.vm_pu[device.get("bus", device.get("from_bus"))])
    ]
