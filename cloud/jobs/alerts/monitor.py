"""Raising and resolving alerts.

Hysteresis comes twice: a reading must come back by a margin (see `rule`), and a live reading
must stay on its new side for the pack's `delay_s`. Those waits are kept in memory, so a restart
only begins them again.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import Connection, select

from cloud.jobs.alerts.config import AlertsConfig
from cloud.jobs.alerts.limits import effective_limits
from cloud.jobs.alerts.notify.delivery import Event
from cloud.jobs.alerts.pack_state import FleetState, PackState
from cloud.jobs.alerts.records import list_alerts
from cloud.jobs.alerts.rule import Delay, Finding, Rule, Verdict
from cloud.jobs.alerts.rules import RULES
from cloud.jobs.alerts.rules.service import INGEST_DOWN
from cloud.jobs.alerts.schemas import Alert, Thresholds
from cloud.jobs.alerts.transitions import apply_finding, event_for, follow_up, needs_follow_up
from cloud.store import Store, now_ms
from cloud.store.alerts import alert_thresholds, alerts
from cloud.store.counters import add_counts
from cloud.store.faults import ingest_fault
from cloud.store.heartbeat import Heartbeat, lock_heartbeat, read_heartbeat
from cloud.store.models import find_model
from cloud.store.packs import Pack, list_packs, lock_packs
from cloud.store.polling import RateLimitedLogger

_STEPS_PER_TRANSACTION = 100


class _Step(NamedTuple):
    pack_id: str | None  # None is the service itself
    rule: Rule
    finding: Finding | None  # None resolves the alert


class _Limits(NamedTuple):
    values: dict[str, float]
    muted: frozenset[str]


class AlertMonitor:
    def __init__(self, store: Store, config: AlertsConfig) -> None:
        self.looks = 0  # that were completed
        self._store = store
        self._config = config
        self._warnings = RateLimitedLogger()
        self._ingest_down_since_ms: int | None = None
        self._waiting_since_ms: dict[tuple[str, str], int] = {}
        self._chemistries: dict[str, str | None] = {}
        self._limits: dict[tuple[str, str | None], _Limits] = {}

    def look(self, at_ms: int | None = None) -> None:
        """Judge every pack once. Only what has changed is written."""
        at_ms, config = now_ms() if at_ms is None else at_ms, self._config
        with self._store.read() as connection:
            steps = self._steps(connection, at_ms)
            pending = select(alerts.c.id, alerts.c.pack_id).where(needs_follow_up(config, at_ms))
            due = connection.execute(pending).all()
        for first in range(0, len(steps), _STEPS_PER_TRANSACTION):
            group = steps[first : first + _STEPS_PER_TRANSACTION]
            with self._locked({step.pack_id for step in group}) as connection:
                events = [apply_finding(connection, config, at_ms, *step) for step in group]
                add_counts(connection, {"alerts_raised": events.count(Event.RAISED)})
        for first in range(0, len(due), _STEPS_PER_TRANSACTION):
            rows = due[first : first + _STEPS_PER_TRANSACTION]
            with self._locked({row.pack_id for row in rows}) as connection:
                for row in rows:
                    follow_up(connection, config, at_ms, row.id)
        self.looks += 1

    @contextmanager
    def _locked(self, pack_ids: set[str | None]) -> Iterator[Connection]:
        with self._store.write() as connection:
            if None in pack_ids:
                lock_heartbeat(connection)
            lock_packs(connection, {each for each in pack_ids if each})
            yield connection

    def _steps(self, connection: Connection, at_ms: int) -> list[_Step]:
        listening = read_heartbeat(connection, at_ms)
        fleet = list_packs(connection)
        shared = FleetState(connection, at_ms, listening.since_ms)
        own = {row[0]: row[1] for row in connection.execute(select(alert_thresholds))}
        active: dict[str | None, dict[str, Alert]] = defaultdict(dict)
        for each in list_alerts(connection, active=True, limit=None):
            active[each.pack_id][each.kind] = each

        steps = self._service_steps(listening, INGEST_DOWN.kind in active[None], at_ms)
        steps += self._checked_service_steps(shared, active[None])
        waiting = {}
        while fleet:
            pack = fleet.pop()  # and so freed, which spares the garbage collector half the time
            try:
                limits = self._limits_for(connection, own.get(pack.id, "{}"), pack.model_hash)
            except ValueError as error:
                self._warnings.warn(f"The thresholds of {pack.id} cannot be read", error)
                continue
            raised = active.get(pack.id, {})
            for rule, finding in self._findings(pack, shared, limits, raised):
                kind, alert = rule.kind, raised.get(rule.kind)
                if event := event_for(alert.message if alert else None, finding):
                    since_ms = self._waiting_since_ms.get((pack.id, kind), at_ms)
                    if _waits(rule, event) and at_ms - since_ms < 1000 * limits.values["delay_s"]:
                        waiting[pack.id, kind] = since_ms
                        continue
                if event or (alert and finding and rule.is_worse(finding.value, alert.value)):
                    steps.append(_Step(pack.id, rule, finding))
        self._waiting_since_ms = waiting
        return steps

    def _findings(
        self, pack: Pack, fleet: FleetState, limits: _Limits, raised: dict[str, Alert]
    ) -> Iterator[tuple[Rule, Finding | None]]:
        """The pack's faults, and None for each raised alert that is now clear."""
        unreadable = "What is stored of {} cannot be read"
        try:
            state = PackState(pack, fleet, limits.values, raised)
        except ValueError as error:
            self._warnings.warn(unreadable.format(pack.id), error)
            bare = replace(pack, cells_json=None, status_json=None)
            state = PackState(bare, fleet, limits.values, raised)
        for kind, rule in RULES.items():
            if rule.check is None:
                continue
            try:
                answer = Verdict.CLEAR if kind in limits.muted else rule.check(state)
            except ValueError as error:
                self._warnings.warn(unreadable.format(pack.id), error)
                continue
            if isinstance(answer, Finding):
                yield rule, answer
            elif kind in raised and answer is Verdict.CLEAR:
                yield rule, None

    def _service_steps(self, listening: Heartbeat, raised: bool, at_ms: int) -> list[_Step]:
        """One alert for an outage. It keeps its first cause, as each retry may fail differently."""
        fault = ingest_fault(listening)
        if fault is None or INGEST_DOWN.kind in (self._config.thresholds.muted or ()):
            self._ingest_down_since_ms = None
            return [_Step(None, INGEST_DOWN, None)] if raised else []
        # A worker may start before ingest does, or be the first to get the database back.
        self._ingest_down_since_ms = self._ingest_down_since_ms or at_ms
        if raised or at_ms - self._ingest_down_since_ms < 1000 * self._config.ingest_down_s:
            return []
        return [_Step(None, INGEST_DOWN, Finding(fault.message))]

    def _checked_service_steps(self, fleet: FleetState, raised: dict[str, Alert]) -> list[_Step]:
        steps = []
        for kind, rule in RULES.items():
            if rule.check_service is not None:
                muted = kind in (self._config.thresholds.muted or ())
                answer = Verdict.CLEAR if muted else rule.check_service(fleet)
                finding = answer if isinstance(answer, Finding) else None
                message = raised[kind].message if kind in raised else None
                if answer is not Verdict.UNKNOWN and event_for(message, finding):
                    steps.append(_Step(None, rule, finding))
        return steps

    def _limits_for(self, connection: Connection, own_json: str, model_hash: str | None) -> _Limits:
        if model_hash and model_hash not in self._chemistries:
            model = find_model(connection, model_hash)
            self._chemistries[model_hash] = None if model is None else model.chemistry
        key = own_json, self._chemistries.get(model_hash or "")
        if key not in self._limits:
            own = Thresholds.model_validate_json(own_json)
            values = dict(effective_limits(own, self._config.thresholds, key[1]))
            muted = frozenset(values.pop("muted"))
            self._limits[key] = _Limits(values, muted)
        return self._limits[key]


def _waits(rule: Rule, event: Event) -> bool:
    return rule.delay is Delay.ALWAYS or (rule.delay is Delay.TO_CLEAR and event != Event.RAISED)
