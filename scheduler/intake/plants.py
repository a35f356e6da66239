"""`[[iec104.plants]]`, held against the register."""

from config.findings import Findings, did_you_mean
from config.iec104 import Iec104Settings
from scheduler.domain.register import Register


def check_plants(settings: Iec104Settings, register: Register, findings: Findings) -> None:
    for plant in settings.plants:
        if plant.der not in register.column:
            # Only a warning: the register is read again at each run, and a DER that leaves it is still cut to zero.
            cause = f"{plant.der} is not in the register{did_you_mean(plant.der, register.ids)}"
            findings.warn(cause, field="iec104.plants")
            continue
        der = register.ders[register.column[plant.der]]
        if der.import_capacity_mw > der.firm_import_mw and plant.import_setpoint_ioa is None:
            cause = f"{plant.der} has a non-firm import, so it needs import_setpoint_ioa and import_mirror_ioa"
            findings.error(cause, field="iec104.plants")
