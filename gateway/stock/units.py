"""The units of a profile's signals, however a DBC spells them and in whichever code page."""

import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress

from bms_core.errors import InputError

# Unit: (factor, offset) to ours. The first is assumed where a DBC's unit means nothing to us.
Units = Mapping[str, tuple[float, float]]
VOLTS: Units = {"V": (1, 0), "mV": (1e-3, 0)}
AMPS: Units = {"A": (1, 0), "mA": (1e-3, 0)}
CHARGE: Units = {"%": (0.01, 0), "fraction": (1, 0)}
DEGREES: Units = {"C": (1, 0), "K": (1, -273.15), "F": (5 / 9, -160 / 9)}

# In lower case, and without a degree sign.
_SPELLINGS = {
    "V": "v volt volts \u0432 伏 伏特",
    "mV": "mv millivolt millivolts м\u0432 毫伏",
    "A": "a amp amps ampere amperes ampère \u0430 安 安培",
    "mA": "ma milliamp milliamps milliampere м\u0430 毫安",
    "%": "% percent",
    "fraction": "fraction",
    "C": "c celsius \u0441 度 摄氏度",
    "K": "k kelvin \u043a",
    "F": "f fahrenheit",
}
_CODE_PAGES = ("utf-8", "cp1252", "cp1251", "gbk", "cp932", "cp949", "cp950", "cp850", "mac_roman")


def conversion(signal: str, chosen: str | None, stated: str, units: Units) -> tuple[float, float]:
    """`chosen` is the profile's unit, and `stated` the DBC's, which may hold stray bytes."""
    names = ", ".join(units)
    if chosen is not None:
        if chosen not in units:
            raise InputError(f"the unit of {signal} must be one of {names}")
        return units[chosen]
    readings = {_plain(reading) for reading in _readings(stated)}
    found = [name for name in units if readings.intersection(_SPELLINGS[name].split())]
    if len(found) == 1:
        return units[found[0]]
    if not _plain(stated).isascii():
        raise InputError(f"cannot read the DBC's unit of {signal}; set unit to one of {names}")
    return next(iter(units.values()))


def _readings(stated: str) -> Iterator[str]:
    """Also for a file that some tool has converted to UTF-8 as if it were Windows-1252."""
    yield stated
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            yield stated.encode("cp1252", "surrogateescape").decode(page)


def _plain(unit: str) -> str:
    """NFKC spells out the one-character units and full-width letters of East Asian files."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°")).lower()
    for degree in ("degrees", "degree", "deg", "°"):
        unit = unit.replace(degree, "")
    # The last is what an earlier conversion left of a degree sign.
    return unit.strip(" _.[]()\ufffd")
