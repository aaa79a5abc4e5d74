"""Loading a profile: its TOML file and its DBC, compiled to the fields that are read."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from can.typechecking import CanFilter
from cantools.database.can import Message, Signal
from pydantic import ValidationError

from bms_core.errors import InputError, describe
from bms_core.io.toml import read_toml
from gateway.stock import schema
from gateway.stock.dbc import Dbc
from gateway.stock.fields import Bits, Field, selectors
from gateway.stock.units import AMPS, CHARGE, DEGREES, VOLTS, Units, conversion

SHIPPED = Path(__file__).with_name("profiles")
MAX_CELLS = 512


@dataclass(frozen=True)
class Alarm:
    """Raised while the signal's raw value is one of `values` or, without any, is not zero."""

    name: str
    field: Field
    values: tuple[int, ...] | None


@dataclass(frozen=True)
class Profile:
    name: str
    period_s: float
    voltage: Field
    current: Field
    soc: Field | None
    temperature: Field | None
    charge_voltage_limit: Field | None
    cells: tuple[Field, ...]
    temperatures: tuple[Field, ...]
    extremes_only: bool
    alarms: tuple[Alarm, ...]

    @property
    def measurements(self) -> list[Field]:
        """Everything but the alarms, with the voltage first."""
        optional = filter(None, (self.soc, self.temperature, self.charge_voltage_limit))
        return [self.voltage, self.current, *optional, *self.cells, *self.temperatures]

    @property
    def can_filters(self) -> list[CanFilter]:
        """For python-can, which on SocketCAN has the kernel drop every other frame."""
        fields = [*self.measurements, *(alarm.field for alarm in self.alarms)]
        return [
            {"can_id": can_id, "can_mask": 0x1FFFFFFF if extended else 0x7FF, "extended": extended}
            for can_id, extended in sorted({(field.can_id, field.extended) for field in fields})
        ]


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_profile(name_or_path: str | Path, folder: Path = Path()) -> Profile:
    """A shipped profile by its name, or a TOML file, which may be relative to `folder`."""
    path = _locate(str(name_or_path), folder)
    tables = _read_tables(path, ())
    try:
        return _compile(path.stem[:64], schema.ProfileFile.model_validate(tables))
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _locate(name: str, folder: Path) -> Path:
    if name.lower() in shipped_profiles():
        return SHIPPED / f"{name.lower()}.toml"
    path = folder / Path(name).expanduser()
    if not path.exists():
        known = ", ".join(["cloudbms", *shipped_profiles()])
        raise InputError(f"no profile {name}: it is not a file, nor one of {known}")
    return path


def _read_tables(path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    """The file's keys over those of the profile that it extends. `false` removes a table."""
    if path.resolve() in children:
        raise InputError(f"{path}: extends itself")
    own = read_toml(path, schema.FORMAT_VERSION)
    if isinstance(own.get("dbc"), str):
        own["dbc"] = str(path.parent / own["dbc"])
    tables: dict[str, Any] = {}
    if parent := own.pop("extends", None):
        tables = _read_tables(_locate(str(parent), path.parent), (*children, path.resolve()))
    for key, value in own.items():
        if value is False:
            tables.pop(key, None)
        elif isinstance(value, dict) and isinstance(tables.get(key), dict):
            tables[key] |= value
        else:
            tables[key] = value
    return tables


def _compile(name: str, file: schema.ProfileFile) -> Profile:
    dbc = Dbc(Path(file.dbc))

    def one(table: schema.One, units: Units) -> Field:
        return _field(*_only(dbc, table.signal), table, units)

    def many(table: schema.Many | None, units: Units) -> tuple[Field, ...]:
        if table is None:
            return ()
        found = [pair for pattern in table.signals for pair in dbc.find(pattern)]
        if len(found) > MAX_CELLS:
            raise InputError(f"{len(found)} signals match {table.signals[0]}; {MAX_CELLS} at most")
        return tuple(_field(message, signal, table, units) for message, signal in found)

    current = one(file.current, AMPS)
    if file.current.positive == "charge":
        current = replace(current, scale=-current.scale, offset=-current.offset)
    limit = file.charge_voltage_limit
    return Profile(
        name=name,
        period_s=file.current.period_s,
        voltage=one(file.voltage, VOLTS),
        current=current,
        soc=one(file.soc, CHARGE) if file.soc else None,
        temperature=one(file.temperature, DEGREES) if file.temperature else None,
        charge_voltage_limit=one(limit, VOLTS) if limit else None,
        cells=many(file.cells, VOLTS),
        temperatures=many(file.temperatures, DEGREES),
        extremes_only=bool(file.cells and file.cells.extremes_only),
        alarms=tuple(
            Alarm(label, _raw_field(*_only(dbc, alarm.signal), alarm.expires_s), alarm.values)
            for label, alarm in file.alarms.items()
        ),
    )


def _only(dbc: Dbc, pattern: str) -> tuple[Message, Signal]:
    found = dbc.find(pattern)
    if len(found) > 1:
        raise InputError(f"{pattern} matches {len(found)} signals, where one is wanted")
    return found[0]


def _raw_field(message: Message, signal: Signal, expires_s: float) -> Field:
    return Field(
        name=signal.name,
        can_id=message.frame_id,
        extended=message.is_extended_frame,
        selectors=selectors(message, signal),
        bits=Bits.of(signal),
        expires_s=expires_s,
    )


def _field(message: Message, signal: Signal, table: schema.Overrides, units: Units) -> Field:
    field = _raw_field(message, signal, table.expires_s)
    factor, shift = conversion(signal.name, table.unit, signal.unit or "", units)
    scale = signal.scale if table.scale is None else table.scale
    offset = signal.offset if table.offset is None else table.offset
    if scale == 0:
        raise InputError(f"the scale of {signal.name} is zero")
    if signal.is_float and signal.length not in (32, 64):
        raise InputError(f"{signal.name} is a float of {signal.length} bits")
    mask = field.bits.mask
    for code in table.unavailable:
        if not -(mask + 1) // 2 <= code <= mask:
            raise InputError(f"{code:#x} does not fit the {signal.length} bits of {signal.name}")
    return replace(
        field,
        signed=signal.is_signed if table.signed is None else table.signed,
        is_float=signal.is_float,
        scale=scale * factor,
        offset=offset * factor + shift,
        unavailable=frozenset(code & mask for code in table.unavailable),
        valid_flag=_flag(message, signal, table.valid_flag) if table.valid_flag else None,
        valid_value=table.valid_value,
    )


def _flag(message: Message, signal: Signal, template: str) -> Bits:
    name = template.replace("{signal}", signal.name)
    try:
        return Bits.of(message.get_signal_by_name(name))
    except KeyError:
        raise InputError(f"{message.name} has no signal {name} to use as valid_flag") from None
