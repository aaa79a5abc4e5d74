"""What a profile's TOML file may say. docs/profiles.md explains each key."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from bms_core.wire.messages import Label

FORMAT_VERSION = 1
Seconds = Annotated[float, Field(gt=0, le=3600)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Overrides(Table):
    scale: float | None = None
    offset: float | None = None
    signed: bool | None = None
    unit: str | None = None
    unavailable: tuple[int, ...] = ()
    valid_flag: str | None = None
    valid_value: int = 1
    expires_s: Seconds = 30.0


class One(Overrides):
    signal: str


class Voltage(One):
    expires_s: Seconds = 5.0


class Current(Voltage):
    # No default: a wrong guess would charge the battery as it drains.
    positive: Literal["charge", "discharge"]
    period_s: Seconds = 1.0


class Many(Overrides):
    signals: Annotated[tuple[str, ...], Field(min_length=1)]


class CellVoltages(Many):
    extremes_only: bool = False


class Alarm(Table):
    signal: str
    values: tuple[int, ...] | None = None
    expires_s: Seconds = 30.0


def _name_alone(value: object) -> object:
    return {"signal": value} if isinstance(value, str) else value


class ProfileFile(Table):
    format_version: Literal[1] = 1
    dbc: str
    voltage: Voltage
    current: Current
    soc: One | None = None
    temperature: One | None = None
    charge_voltage_limit: One | None = None
    cells: CellVoltages | None = None
    temperatures: Many | None = None
    alarms: Annotated[
        dict[Label, Annotated[Alarm, BeforeValidator(_name_alone)]], Field(max_length=64)
    ] = {}
