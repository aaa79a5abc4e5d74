"""What a rule may know of a pack. All comes from one-row-a-pack tables; no telemetry is read."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sqlalchemy import Connection

from bms_core.wire.batch import Cells
from cloud.store.packs import Pack

_CELLS_FRESH_MS = 600_000
_NO_CELLS = Cells(time_ms=0)

T = TypeVar("T")


@dataclass
class FleetState:
    """What all packs share in one look at the fleet."""

    connection: Connection
    now_ms: int
    connected_since_ms: int | None  # None while ingest is down
    loaded: dict[object, Mapping[str, Any]] = field(default_factory=dict)

    def stored(self, load: Callable[[Connection, int], Mapping[str, T]]) -> Mapping[str, T]:
        if (found := self.loaded.get(load)) is None:
            self.loaded[load] = {}  # If it fails, it is not tried again for every pack.
            found = self.loaded[load] = load(self.connection, self.now_ms)
        return found


@dataclass
class PackState:
    """A pack as it is now. None is unknown, and so is any live reading that is stale."""

    pack: Pack
    fleet: FleetState
    limits: Mapping[str, float]  # every threshold, by name
    active: Collection[str]  # the kinds that are now raised

    def __post_init__(self) -> None:
        pack = self.pack
        self.online = self.fleet.now_ms < pack.online_until_ms
        self.status = pack.status_summary if self.online else None
        # Whether the readings in `pack` are current: the gateway is online and hears its BMS.
        self.live = self.online and not (self.status and self.status.bms_silent)
        fresh = self.live and (pack.newest_ms or 0) - (pack.cells_ms or 0) < _CELLS_FRESH_MS
        cells = (fresh and pack.cells) or _NO_CELLS
        self.cell_voltages_v = [each / 1000 for each in cells.voltages_mv if each is not None]
        readings = (pack.temperature_c, *cells.temperatures_c) if self.live else ()
        self.temperatures_c = [each for each in readings if each is not None]

    def stored(self, load: Callable[[Connection, int], Mapping[str, T]]) -> T | None:
        """This pack's entry in `load(connection, now_ms)`, which runs once for the whole fleet.

        `load` must be a function of its module, not one made anew for each pack.
        """
        return self.fleet.stored(load).get(self.pack.id)
