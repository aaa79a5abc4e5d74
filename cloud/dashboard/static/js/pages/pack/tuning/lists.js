// A pack's past changes and runs.

import { addressWith } from "../../../core/address.js";
import { DASH } from "../../../core/format.js";
import { html, nothing } from "../../../core/html.js";
import { badge, card, empty, turnTo, when } from "../../../parts/basics.js";
import { originName } from "../../../parts/event-list.js";
import { differenceList } from "../../../parts/settings.js";
import { pager, table } from "../../../parts/table.js";
import { statusBadge } from "./progress.js";
import { runKind, runOutcome } from "./run.js";

const PROBATIONS = {
  watching: ["waiting", "On probation"],
  passed: ["good", "Passed probation"],
  undecided: ["plain", "Could not be judged"],
  overtaken: ["plain", "Replaced on probation"],
  rolled_back: ["warning", "Rolled back"],
};

export function changesCard(changes) {
  const columns = [
    { name: "Version", cell: (change) => change.version },
    { name: "When", cell: (change) => when(change.created_unix_s) },
    {
      name: "Who",
      look: "name",
      cell: (change) => html`${change.author}<p class="muted">${originName(change.origin)}</p>`,
    },
    { name: "What and why", look: "wide", cell: whatAndWhy },
    { name: "Outcome", cell: outcome },
  ];
  const list = changes.items.length
    ? table("Changes", columns, changes.items, { key: (change) => change.command_id })
    : empty("No settings have been sent to this pack.");
  return card("Changes", html`${list}${pager("changes", changes, "changes")}`);
}

function whatAndWhy(change) {
  const why = change.run_id ? runLink(change.run_id, `See run ${change.run_id}`) : nothing;
  return html`${differenceList(change.before, change)}<p>${change.reason} ${why}</p>`;
}

function outcome({ status, probation }) {
  const trial = PROBATIONS[probation];
  return html`<span class="badges">
    ${statusBadge(status)}${trial ? badge(...trial) : nothing}
  </span>`;
}

export function runsCard(runs, shown) {
  if (!runs.total) return nothing;
  const columns = [
    { name: "Run", cell: (run) => runLink(run.id, `${runKind(run)} ${run.id}`) },
    { name: "When", cell: (run) => when(run.finished_unix_s ?? run.created_unix_s) },
    { name: "Decision", cell: runOutcome },
    { name: "Reason", look: "wide", cell: (run) => run.reason ?? DASH },
  ];
  const look = (run) => (run.id === shown?.id ? "selected" : "");
  return card(
    "Runs",
    html`${table("Runs", columns, runs.items, { look })}${pager("runs", runs, "runs")}`,
  );
}

/** The run opens above, out of sight, so the view and the focus follow it there. */
function runLink(id, text) {
  const follow = () => turnTo("Decision");
  return html`<a class="unbroken" href=${addressWith({ run: id })} @click=${follow}>${text}</a>`;
}
