"""The `[iec104]` table, and its `[[iec104.plants]]`."""

from collections import Counter
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from config.names import zone_fault
from config.table import NAME_PATTERN, Host, Table
from config.tls import TlsSettings

PORT = 2404

SetpointType = Literal["float", "scaled", "normalised"]


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("cannot be 0")
    return scale


def _known_zone(zone: str) -> str:
    if fault := zone_fault(zone):
        raise ValueError(fault)
    return zone


Port = Annotated[int, Field(ge=1, le=65535)]
CommonAddress = Annotated[int, Field(ge=1, le=65534)]
Ioa = Annotated[int, Field(ge=1, lt=2**24)]
Scale = Annotated[float, AfterValidator(_not_zero)]


class StationAddress(NamedTuple):
    host: str
    port: int
    common_address: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}/{self.common_address}"


class PlantSettings(Table):
    der: str = Field(pattern=NAME_PATTERN, description="The DER that has an RTU in place of a gateway.")
    host: Host | None = Field(None, description="Its RTU. Without it, the plant is reached through `iec104.host`.")
    port: Port | None = Field(None, description="Its port; else 2404, or that of `iec104.host`.")
    common_address: CommonAddress | None = Field(None, description="Else 1, or that of `iec104.host`.")
    setpoint_ioa: Ioa = Field(description="The command that sets the export limit.")
    mirror_ioa: Ioa = Field(description="The measured value that shows the limit in force, in the same unit.")
    import_setpoint_ioa: Ioa | None = Field(None, description="The command that sets the import limit.")
    import_mirror_ioa: Ioa | None = Field(None, description="Its mirror.")
    setpoint_type: SetpointType = Field("float", description="How a set point is coded.")
    setpoint_scale: Scale = Field(1, description="MW per unit of a set point and its mirror.")
    tolerance_mw: float = Field(0.001, ge=0, description="How far a mirror may be from its set point.")
    select: bool = Field(False, description="Select before executing.")
    time_tag: bool = Field(False, description="Send commands with a time tag.")
    watchdog_seconds: float | None = Field(
        None, ge=1, le=120, description="The RTU falls back to its firm capacity after this long without a set point."
    )
    export_ioa: Ioa | None = Field(None, description="The measured export, for telemetry.")
    available_ioa: Ioa | None = Field(None, description="What the plant could export without a limit.")
    export_scale: Scale = Field(1, description="MW per unit of these two.")

    @model_validator(mode="after")
    def _addresses_come_together(self) -> Self:
        if (self.import_setpoint_ioa is None) != (self.import_mirror_ioa is None):
            raise ValueError("import_setpoint_ioa and import_mirror_ioa need each other")
        if self.available_ioa and not self.export_ioa:
            raise ValueError("available_ioa needs export_ioa")
        return self


class Iec104Settings(TlsSettings):
    host: Host | None = Field(None, description="The station that has the measured points, such as a SCADA front end.")
    port: Port = Field(PORT, description="Its port.")
    common_address: CommonAddress = Field(1, description="Its common address of ASDUs.")
    timezone: Annotated[str, AfterValidator(_known_zone)] = Field("UTC", description="The zone of all time tags.")
    interrogation_seconds: float = Field(300, ge=5, description="Time between general interrogations.")
    response_seconds: float = Field(15, gt=0, le=255, description="t1: a station silent for this long is given up.")
    plants: tuple[PlantSettings, ...] = Field((), description="The DERs whose limits go out as set points.")

    @property
    def front_end(self) -> StationAddress | None:
        return StationAddress(self.host, self.port, self.common_address) if self.host else None

    @property
    def secure_only(self) -> frozenset[str]:
        """The DERs whose RTU would keep a set point for ever, and that therefore never get more than is secure."""
        return frozenset(plant.der for plant in self.plants if plant.watchdog_seconds is None)

    def address_of(self, plant: PlantSettings) -> StationAddress:
        usual = StationAddress(plant.host, PORT, 1) if plant.host else self.front_end
        assert usual
        return StationAddress(usual.host, plant.port or usual.port, plant.common_address or usual.common_address)

    @model_validator(mode="after")
    def _plants_are_apart(self) -> Self:
        for plant in self.plants:
            if not (plant.host or self.host):
                raise ValueError(f"the plant {plant.der} needs a host, of its own or under [iec104]")
        for der, count in Counter(plant.der for plant in self.plants).items():
            if count > 1:
                raise ValueError(f"the plant {der} is listed {count} times")
        for names in (("setpoint_ioa", "import_setpoint_ioa"), ("mirror_ioa", "import_mirror_ioa", "export_ioa")):
            used = Counter((self.address_of(plant), getattr(plant, name)) for plant in self.plants for name in names)
            for (address, ioa), count in used.items():
                if ioa and count > 1:
                    raise ValueError(f"address {ioa} of station {address} is used {count} times")
        return self
