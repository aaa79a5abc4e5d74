// Why the tuner did what it did, and the means to change or undo it.

import { numberIn } from "../../../core/address.js";
import { packPath, read } from "../../../core/api.js";
import { html, nothing } from "../../../core/html.js";
import { mayChange } from "../../../core/session.js";
import { paging } from "../../../parts/table.js";
import { byHandCard, inForceCard, modeCard } from "./controls.js";
import { changesCard, runsCard } from "./lists.js";
import { progressCard } from "./progress.js";
import { runCard } from "./run.js";

const PAGE = 10;
const EVIDENCE_KEEP_S = 60;

export const tuningTab = {
  name: "Tuning",

  async load(pack, route) {
    const get = (path, query) => read(packPath(pack.id, path), query);
    const [runs, changes, commands, rollback] = await Promise.all([
      get("tuning-runs", { evidence: false, ...paging(route, PAGE, "runs") }),
      get("changes", paging(route, PAGE, "changes")),
      get("commands", { limit: 1 }),
      mayChange() ? get("rollback") : null,
    ]);
    const newest = runs.offset ? await get("tuning-runs", { evidence: false, limit: PAGE }) : runs;
    const run = await loadRun(pack, route, newest.items);
    return { runs, run, changes, command: commands.items[0], undoes: rollback?.undoes };
  },

  view: (pack, { runs, run, changes, command, undoes }) =>
    html`<div class="columns">
        <div>${runCard(pack, run)}</div>
        <div>
          ${progressCard(pack, command)}${inForceCard(pack, undoes)}
          ${mayChange() ? byHandCard(pack) : nothing}${modeCard(pack)}
        </div>
      </div>
      ${changesCard(changes)}${runsCard(runs, run)}`,
};

/** The run in the address, or one that awaits a person, or else the latest that is worth a look. */
async function loadRun(pack, route, listed) {
  const routine = (run) => run.kind === "check" && run.decision !== "rollback";
  const latest = listed.find((run) => !routine(run)) ?? listed[0];
  const id = numberIn(route, "run") ?? pack.suggestion_run_id ?? latest?.id;
  if (!id) return null;
  // Evidence is large, and final once the run has ended. The rest is taken fresh from the list.
  const fresh = listed.find((run) => run.id === id);
  const keepS = fresh?.finished_unix_s ? EVIDENCE_KEEP_S : 0;
  const run = await read(packPath(pack.id, "tuning-runs", id), {}, { keepS });
  return keepS ? { ...fresh, evidence: run.evidence } : run;
}
