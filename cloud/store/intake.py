"""Storing a group of messages from gateways in one transaction, with few statements."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import Connection

from bms_core.wire.batch import Batch, Cells
from bms_core.wire.limits import WireError
from bms_core.wire.messages import Ack, CommandResult, InForce, Status
from bms_core.wire.samples import Samples
from cloud.store import presence, schema
from cloud.store.allowances import IntakeLimits
from cloud.store.bulk import update_rows
from cloud.store.commands import confirm_if_in_force, record_result
from cloud.store.counters import add_counts
from cloud.store.outbox import send_soon
from cloud.store.packs import Pack, lock_packs, register_pack
from cloud.store.refusals import SERVICE, Reason, add_refusals
from cloud.store.sessions import note_session_change
from cloud.store.telemetry.annotations import record_gaps
from cloud.store.telemetry.received_ranges import ReceivedRanges
from cloud.store.telemetry.writer import Placed, TelemetryWriter
from cloud.store.usage import add_usage, measure_usage

DEFAULT_OFFLINE_AFTER_S = 60.0
# What a batch changes each time, and what changes more rarely.
_FREQUENT = (
    *("last_seen_ms", "online_until_ms", "held_json", "stretch_id", "alarms_json"),
    *("samples", "batches", "duplicates", "malformed", "data_s", "load_s", "newest_ms"),
    *("current_a", "voltage_v", "temperature_c", "soc", "soc_sigma", "bms_soc"),
    *("cells_json", "cells_ms", "rest_s"),
)
_RARE = (
    *("status_json", "status_ms", "highest_version"),
    *("in_force_json", "in_force_version", "in_force_ms", "r_k"),
)


class Arrival(NamedTuple):
    """A decoded message, or the reason why it could not be decoded."""

    pack_id: str
    message: Batch | Status | CommandResult | WireError
    payload: bytes
    received_ms: int


def store_arrivals(
    connection: Connection,
    arrivals: Sequence[Arrival],
    offline_after_s: float = DEFAULT_OFFLINE_AFTER_S,
    limits: IntakeLimits | None = None,
    costs_s: dict[str, float] | None = None,
) -> list[tuple[str, Ack]]:
    """Give each pack's acknowledgements, to be sent only after the commit.

    `costs_s` is filled with the processor time that each pack's messages took on average.
    """
    return _Intake(connection, arrivals, offline_after_s, limits).run(
        {} if costs_s is None else costs_s
    )


class _Intake:
    def __init__(
        self,
        connection: Connection,
        arrivals: Sequence[Arrival],
        offline_after_s: float,
        limits: IntakeLimits | None,
    ) -> None:
        self.connection = connection
        self.arrivals = arrivals
        self.offline_after_s = offline_after_s
        self.limits = limits
        self.refused: Counter[tuple[str, Reason]] = Counter()
        self.packs = _lock_or_create(connection, arrivals, limits)
        self.telemetry = TelemetryWriter(connection, self.packs.values())
        batches = [each.message for each in arrivals if isinstance(each.message, Batch)]
        self.usage = dict(zip(batches, measure_usage([b.samples for b in batches]), strict=True))
        self.newest_samples: dict[str, Samples] = {}
        self.newest_cells: dict[str, Cells] = {}
        self.held: dict[str, ReceivedRanges] = {}
        self.to_acknowledge: dict[tuple[str, int], list[int]] = {}
        self.rarely_changed: set[str] = set()
        self.away: set[str] = set()
        self.counts: Counter[str] = Counter()

    def run(self, costs_s: dict[str, float]) -> list[tuple[str, Ack]]:
        self.away |= {pack.id for pack in self.packs.values() if not pack.online}
        for pack_id, together in groupby(self.arrivals, attrgetter("pack_id")):
            arrivals, started_s = list(together), time.thread_time()
            for arrival in arrivals:
                self._take(arrival)
            costs_s[pack_id] = (time.thread_time() - started_s) / len(arrivals)
        for pack_id, samples in self.newest_samples.items():
            _show_last_sample(self.packs[pack_id], samples)
        for pack_id, cells in self.newest_cells.items():
            self.packs[pack_id].cells_json = cells.model_dump_json()
        for pack_id, held in self.held.items():
            self.packs[pack_id].held_json = held.save()
        self.telemetry.flush()
        update_rows(self.connection, schema.packs, _FREQUENT, self.packs.values())
        changed = [self.packs[pack_id] for pack_id in self.rarely_changed]
        update_rows(self.connection, schema.packs, _RARE, changed)
        send_soon(self.connection, [name for name in self.away if self.packs[name].online])
        if self.refused:
            add_refusals(self.connection, self.refused, self.arrivals[-1].received_ms)
        add_counts(self.connection, self.counts)
        return [
            (pack_id, Ack(stream=stream, held=self.held[pack_id].ranges_with(stream, seqs)))
            for (pack_id, stream), seqs in self.to_acknowledge.items()
        ]

    def _take(self, arrival: Arrival) -> None:
        pack, message = self.packs.get(arrival.pack_id), arrival.message
        if isinstance(message, WireError):
            self.counts["messages_malformed"] += 1
            self.refused[pack.id if pack else SERVICE, Reason.MALFORMED] += 1
            if pack is not None:
                pack.malformed += 1
        elif pack is None and _starts_a_pack(message):
            self._refuse(SERVICE, Reason.NEW_PACKS)
        elif pack is None:
            self.counts["messages_ignored"] += 1
        elif isinstance(message, Batch):
            self._take_batch(pack, message, arrival)
        elif isinstance(message, Status):
            self._take_status(pack, message, arrival.received_ms)
        else:
            self._take_result(pack, message, arrival.received_ms)

    def _refuse(self, pack_id: str, reason: Reason) -> None:
        self.counts["messages_refused"] += 1
        self.refused[pack_id, reason] += 1

    def _over_limit(self, pack: Pack, batch: Batch, received_ms: int) -> Reason | None:
        held = self.held[pack.id]
        if self.limits is None or held.holds(batch.stream, batch.seq):
            return None
        if not held.has_room_for(batch.stream, batch.seq):
            return Reason.SCATTERED
        used_up = self.limits.boots.left(pack.id) < 1
        if used_up and self.telemetry.begins_segment(pack, batch, received_ms):
            return Reason.BOOTS
        return None

    def _take_status(self, pack: Pack, status: Status, received_ms: int) -> None:
        self.counts["statuses_received"] += 1
        if not status.online or (pack.status and pack.status.session != status.session):
            self.away.add(pack.id)
        old_session = pack.status.session if pack.status else None
        if presence.take_status(pack, status, received_ms, self.offline_after_s):
            note_session_change(self.connection, pack.id, old_session, status.session, received_ms)
            self.rarely_changed.add(pack.id)
            if status.in_force is not None:
                settled = received_ms - (pack.in_force_ms or 0) > presence.REORDER_MS
                self._take_in_force(pack, status.in_force, received_ms, may_fall=settled)

    def _take_result(self, pack: Pack, result: CommandResult, received_ms: int) -> None:
        self.counts["results_received"] += 1
        presence.hear(pack, received_ms, 0, self.offline_after_s)
        record_result(self.connection, pack.id, result)
        if result.in_force is not None:
            self._take_in_force(pack, result.in_force, received_ms, may_fall=False)

    def _take_in_force(
        self, pack: Pack, in_force: InForce, received_ms: int, may_fall: bool
    ) -> None:
        if presence.take_in_force(pack, in_force, received_ms, may_fall):
            self.rarely_changed.add(pack.id)
            if in_force.version > pack.applied_version:
                confirm_if_in_force(self.connection, pack.id, in_force)

    def _take_batch(self, pack: Pack, batch: Batch, arrival: Arrival) -> None:
        usage = self.usage[batch]
        presence.hear(pack, arrival.received_ms, usage.covered_s, self.offline_after_s)
        if (held := self.held.get(pack.id)) is None:
            held = self.held[pack.id] = ReceivedRanges(self.connection, pack)
        if reason := self._over_limit(pack, batch, arrival.received_ms):
            self._refuse(pack.id, reason)
            return
        self.to_acknowledge.setdefault((pack.id, batch.stream), []).append(batch.seq)
        if not held.add(batch.stream, batch.seq):
            pack.duplicates += 1
            self.counts["batches_duplicate"] += 1
            return
        pack.batches += 1
        add_usage(pack, usage)
        self.counts["batches_stored"] += 1
        self.counts["samples_stored"] += usage.samples
        if batch.settings_version > pack.highest_version:
            pack.highest_version = batch.settings_version
            self.rarely_changed.add(pack.id)
        if batch.extras.gaps:
            record_gaps(self.connection, pack.id, batch, arrival.received_ms, held)
        placed = self.telemetry.add(pack, batch, arrival.payload, arrival.received_ms)
        if placed is not None and placed.began_segment and self.limits:
            self.limits.boots.spend(pack.id)
        if placed is not None and placed.is_newest:
            self._take_newest(pack, batch, placed, arrival.received_ms)

    def _take_newest(self, pack: Pack, batch: Batch, placed: Placed, received_ms: int) -> None:
        if len(batch.samples):
            self.newest_samples[pack.id] = batch.samples
        extras = batch.extras
        presence.take_alarms(pack, extras.alarms)
        if extras.cells is not None:
            self.newest_cells[pack.id], pack.cells_ms = extras.cells, pack.newest_ms
        if extras.snapshots:
            in_force = extras.snapshots[-1].in_force
            self._take_in_force(pack, in_force, received_ms, may_fall=placed.is_new_boot)


def _show_last_sample(pack: Pack, samples: Samples) -> None:
    known = [None if math.isnan(value) else value for value in samples.table[1:, -1].tolist()]
    pack.current_a, pack.voltage_v, pack.temperature_c = known[:3]
    pack.soc, pack.soc_sigma, pack.bms_soc = known[3:]


def _starts_a_pack(message: object) -> bool:
    return isinstance(message, Batch) or (isinstance(message, Status) and message.online)


def _lock_or_create(
    connection: Connection, arrivals: Sequence[Arrival], limits: IntakeLimits | None
) -> dict[str, Pack]:
    packs = lock_packs(connection, {arrival.pack_id for arrival in arrivals})
    unknown = {a.pack_id for a in arrivals if a.pack_id not in packs and _starts_a_pack(a.message)}
    new = [pack_id for pack_id in sorted(unknown) if limits is None or limits.new_packs.take()]
    for pack_id in new:
        register_pack(connection, pack_id, actor="device")
    return packs | lock_packs(connection, new) if new else packs
