"""Probation: the old setup beside the new one, on data that came after the change.

New noise settings are judged by their distance from the hindsight path. A new model or capacity
moves that path itself, so it is judged by how well it explains the voltage.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bms_core.models import Model
from bms_core.signals import Floats
from cloud.autotune.jobs.window import Rows, Window, plotted, points
from cloud.autotune.outcome import Conclusion, Outcome
from cloud.autotune.values import Candidate, Decision, Setup, SocPath
from cloud.tuning import hindsight, replay

_MIN_FRESH_ROWS = 20
# Besides the margin, so that of two poor setups the slightly poorer is not called harmful.
_WORSE_RATIO = 1.25
_EQUAL_SHARE_OF_MARGIN = 0.25


class Side(NamedTuple):
    setup: Setup
    model: Model

    @property
    def capacity_ah(self) -> float:
        return self.setup.settings.capacity_ah or self.model.capacity_ah


def check_job(window: Window, old: Side, new: Side, version: int, margin: float) -> Outcome:
    """`version` is the first under the new setup, and `margin` a fraction of SOC."""
    fresh = np.flatnonzero(window.telemetry.settings_version >= version)
    if len(fresh) < _MIN_FRESH_ROWS:
        reason = "Too little telemetry has come since the change."
        return Outcome(Conclusion(Decision.KEEP, "too_short", reason, new.setup))
    rows = window.even_rows(int(fresh[0]))
    old_soc, new_soc = _replay_both(window, old, new, version, rows)
    path = hindsight(window.signals, new.model, new.setup.settings)
    old_score, new_score = (_rms(soc - path.soc[rows]) for soc in (old_soc, new_soc))

    figures: dict[str, float | None]
    if (old.model.hash, old.capacity_ah) != (new.model.hash, new.capacity_ah):
        old_v, new_v = (
            hindsight(window.signals[rows[0] :], side.model, side.setup.settings).residual_v
            for side in (old, new)
        )
        decision, cause = _judge(old_v, new_v, margin * _volts_per_soc(old.model))
        figures = {"residual_before_v": old_v, "residual_after_v": new_v}
        reason = (
            f"On fresh data the voltage is explained to {1000 * new_v:.1f} mV, "
            f"against {1000 * old_v:.1f} mV before the change."
        )
    else:
        # Where the voltage says little, the path is no judge of small differences.
        decision, cause = _judge(old_score, new_score, max(margin, _rms(path.soc_sigma[rows])))
        figures = {
            "score_before_points": points(old_score),
            "score_after_points": points(new_score),
            "gain_points": points(old_score - new_score),
        }
        reason = (
            f"On fresh data the new settings are {100 * new_score:.2f} points from the hindsight "
            f"path, and the old ones would have been {100 * old_score:.2f}."
        )
        if path.misfit:
            decision, cause = Decision.KEEP, "misfit"
            reason = "The model does not explain the data, so the change cannot be judged."

    shown = (("Before", old, old_soc, old_score), ("After", new, new_soc, new_score))
    paths = [SocPath(label="Hindsight", role="hindsight", soc=plotted(path.soc[rows]))]
    paths += [
        SocPath(
            label=f"{label}: R_k = {side.setup.settings.r_k:.3g}",
            role="current" if side is new else "previous",
            r_k=side.setup.settings.r_k,
            soc=plotted(soc),
        )
        for label, side, soc, _ in shown
    ]
    candidates = [
        Candidate(settings=side.setup.settings, score_points=points(score), current=side is new)
        for _, side, _, score in shown
    ]
    evidence = window.evidence(rows, candidates=candidates, paths=paths, **figures)
    proposal = old.setup if decision is Decision.ROLLBACK else None
    conclusion = Conclusion(decision, cause, reason, new.setup, proposal, evidence)

    # A rollback restarts from the path of the setup that it returns to.
    judge = new
    if decision is Decision.ROLLBACK and "residual_after_v" in figures:
        judge, path = old, hindsight(window.signals, old.model, old.setup.settings)
    if path.misfit:
        return Outcome(conclusion)
    rows = window.even_rows()
    kept = window.hindsight(
        rows,
        path.soc[rows],
        path.soc_sigma[rows],
        path.offset_a,
        path.offset_sigma_a,
        judge.capacity_ah,
    )
    return Outcome(conclusion, kept)


def _judge(old: float, new: float, margin: float) -> tuple[Decision, str]:
    if new > max(old + margin, _WORSE_RATIO * old):
        return Decision.ROLLBACK, "worse"
    if new <= old + _EQUAL_SHARE_OF_MARGIN * margin:
        return Decision.CONFIRM, "no_worse"
    # Some harm, such as a wrong offset, takes time to show.
    return Decision.KEEP, "close"


def _replay_both(
    window: Window, old: Side, new: Side, version: int, rows: Rows
) -> tuple[Floats, Floats]:
    """Each side goes on from its own snapshot, so a bad restart counts against the new one."""
    first = int(rows[0])
    before = [s for s in window.snapshots if s.snapshot.in_force.version < version][-1:]
    after = [s for s in window.snapshots if s.snapshot.in_force.version >= version][:1]
    starts = [(window.row_after(stored), stored.snapshot.state) for stored in before + after]
    usable = [(row, state) for row, state in starts if row is not None and row <= first and state]

    def path(side: Side, row: int, start: float | tuple[float, ...] | None) -> Floats:
        step_s = float(window.signals.step_s[row])
        settings = [side.setup.settings]
        signals = window.signals[row:]
        found = replay(signals, side.model, settings, start, rows=rows - row, first_step_s=step_s)
        soc: Floats = found.soc[0]
        return soc

    if len(usable) == 2:
        # It is not an EKF's state if the gateway runs another method.
        with suppress(ValueError):
            return path(old, *usable[0]), path(new, *usable[1])
    on_board = float(window.telemetry.soc[first])
    guess = on_board if np.isfinite(on_board) else None
    return path(old, first, guess), path(new, first, guess)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _volts_per_soc(model: Model) -> float:
    low_v, high_v = model.open_circuit_v([0.1, 0.9]).tolist()
    return float(high_v - low_v) / 0.8
