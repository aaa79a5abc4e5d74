import sys
from types import SimpleNamespace

import pytest

from benchmarks.faults.audit import audit_commands, audit_reports, audit_samples
from benchmarks.faults.kinds import OUTAGES, STRIKES
from benchmarks.faults.run import MUST_BE_ZERO, run
from benchmarks.faults.service_kinds import SERVICE_FAULTS
from benchmarks.rig.master import Applied, Sent
from bms_core.settings import Settings
from cloud.store.telemetry import Hole, HoleCause
from tests.support.needs import missing, need_program


@pytest.mark.long
def test_one_fault_of_every_kind_loses_duplicates_and_misapplies_nothing(tmp_path):
    need_program("mosquitto")
    if sys.platform != "linux":
        missing("the faults need Linux")
    figures = run(tmp_path, faults=1, seed=0, tell=print)
    assert figures["faults"] == len(OUTAGES) + len(STRIKES) + len(SERVICE_FAULTS) + 1
    assert {name: figures[name] for name in MUST_BE_ZERO} == dict.fromkeys(MUST_BE_ZERO, 0)
    assert figures["samples_stored"] > 10_000
    assert figures["samples_in_reported_gaps"] > 0
    assert figures["commands_applied"] >= 2


def test_the_audit_notices_a_missing_a_changed_and_a_repeated_sample():
    sent = {(1, number): Sent(100 * number, 5, 60_000, 0) for number in range(6)}
    stored = [
        ((1, 0), sent[1, 0]),
        ((1, 1), sent[1, 1]._replace(current_ma=6)),
        ((1, 2), sent[1, 2]),
    ]
    figures = audit_samples(sent, stored, 4, unspooled={(1, 4)}, in_reported_gaps={(1, 5)})
    assert (figures["lost"], figures["duplicated"]) == (2, 1)


def test_the_audit_notices_a_hole_that_is_not_shown_and_one_that_is_not_there():
    sent = {(boot, number): Sent(number, 0, 0, 0) for boot in (1, 2) for number in range(5)}
    stored = [(each, sent[each]) for each in [(1, 0), (1, 3), (2, 0)]]
    shown = [Hole(HoleCause.NOT_RECEIVED, 0, 0, 1, range(2, 4))]
    figures = audit_reports(sent, stored, shown)
    assert (figures["samples_unreported"], figures["samples_misreported"]) == (6, 1)
    shown.append(Hole(HoleCause.RESTART, 0, 0, 2, range(0)))
    assert audit_reports(sent, stored, shown)["samples_unreported"] == 5


@pytest.mark.parametrize(
    ("statuses", "applied", "complaint"),
    [
        (["applied"], [(1, 7.0, 0)], "settings that nobody sent"),
        (["applied"], [(1, 1.0, 500)], "after its deadline"),
        (["applied", "applied"], [(2, 2.0, 0), (1, 1.0, 0)], "after a newer one"),
        (["applied"], [], "is applied, and was not"),
        (["expired"], [(1, 1.0, 0)], "is expired, and was applied"),
        (["delivered"], [(1, 1.0, 0)], "is delivered"),
    ],
)
def test_the_audit_notices_a_misapplied_command(statuses, applied, complaint):
    commands = [
        SimpleNamespace(version=n, status=status, settings=Settings(r_k=n), deadline_ms=100_000)
        for n, status in enumerate(statuses, 1)
    ]
    history = [Applied(1, version, Settings(r_k=r_k), at_s) for version, r_k, at_s in applied]
    (sentence,) = audit_commands(commands, history)
    assert complaint in sentence
