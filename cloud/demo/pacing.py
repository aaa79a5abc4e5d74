"""Playing a pack as fast as the loop can take it, and in real time while the tuner works."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cloud.demo.devices import Devices, poll, wait_for
from cloud.demo.packs import DemoPack
from cloud.jobs.tuning.schedule import is_working
from cloud.service.service import Service
from cloud.store.packs import Pack, get_pack

LIVE_SPEED = 10.0

_LAST_BATCH_PATIENCE_S = 20.0
# The gateway holds back the batch that it is filling.
_OPEN_BATCH_S = 5.0
# The master runs this far ahead between two looks at the tuner. It is short when the first
# update is near, which would otherwise come late by as much.
_FIRST_STRIDE_S = 60.0
_STRIDE_S = 300.0


@dataclass
class Pacer:
    service: Service
    pack: DemoPack
    devices: Devices
    _lap_end_s: float = 0.0

    def play_until(self, end_s: float) -> None:
        while not self._reached(end_s):
            if self._tuner_is_working():
                self.devices.play(speed=1, until_s=end_s)
                self._wait("the tuner", lambda: not self._tuner_is_working())
            self._stride_to(min(self.devices.progress.time_s + self._stride_s(), end_s))

    def wait_for_last_batch(self) -> None:
        """Samples that never come are no error here: the result counts them."""
        poll(lambda: self._unstored() <= 0, self.devices.check, _LAST_BATCH_PATIENCE_S)

    def keep_live(self) -> None:
        """Play on for ever at a pace that a person can watch. Call this every so often."""
        self.devices.check()
        if not self._reached(self._lap_end_s):
            return
        if self.pack.recharges:
            self._lap_end_s = math.inf
        else:
            # A log starts again at another SOC, as if it had been charged while switched off.
            self.devices.reboot()
            self._lap_end_s = self.devices.progress.time_s + self.pack.step_s + self.pack.drive_s
        self.devices.play(LIVE_SPEED, self._lap_end_s)

    def _stride_s(self) -> float:
        stored = self._stored()
        if stored.applied_version:
            return _STRIDE_S
        not_due_s = self.service.config.tuning.first_load_s - stored.load_s - _OPEN_BATCH_S
        return _FIRST_STRIDE_S * max(not_due_s // _FIRST_STRIDE_S, 1)

    def _stride_to(self, until_s: float) -> None:
        self.devices.play(speed=math.inf, until_s=until_s)
        self._wait("the master BMS", lambda: self._reached(until_s))
        self._wait("telemetry", lambda: self._unstored() * self.pack.step_s <= _OPEN_BATCH_S)

    def _reached(self, time_s: float) -> bool:
        progress = self.devices.progress
        return progress.state == "held" and progress.time_s > time_s - 0.99 * self.pack.step_s

    def _tuner_is_working(self) -> bool:
        return is_working(self.service.store, self.pack.id, self.service.config.tuning)

    def _stored(self) -> Pack:
        with self.service.store.read() as connection:
            return get_pack(connection, self.pack.id)

    def _unstored(self) -> int:
        return self.devices.progress.samples_sent - self._stored().samples

    def _wait(self, what: str, done: Callable[[], bool]) -> None:
        wait_for(what, done, self.pack.id, self.devices.check)
