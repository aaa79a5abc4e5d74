import sys
from types import SimpleNamespace

import pytest

from benchmarks.faults.audit import audit_commands, audit_samples
from benchmarks.faults.kinds import OUTAGES, STRIKES
from benchmarks.faults.run import run
from benchmarks.rig.master import Applied, Sent
from bms_core.settings import Settings
from tests.support.needs import missing, need_program


def test_one_fault_of_every_kind_loses_duplicates_and_misapplies_nothing(tmp_path):
    need_program("mosquitto")
    if sys.platform != "linux":
        missing("the faults need Linux")
    figures = run(tmp_path, faults=1, seed=0, tell=print)
    assert figures["faults"] == len(OUTAGES) + len(STRIKES) + 1
    assert (figures["lost"], figures["duplicated"], figures["commands_misapplied"]) == (0, 0, 0)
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
