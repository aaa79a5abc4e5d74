// A pack's alerts, and the thresholds that raise them.

import { change, packPath, read } from "../../core/api.js";
import { figures } from "../../core/format.js";
import { html } from "../../core/html.js";
import { mayChange } from "../../core/session.js";
import { action, numberField, typedNumber } from "../../parts/actions.js";
import { PACK_ALERT_NAMES, alertCard, alertName, loadAlerts } from "../../parts/alert-list.js";
import { card, facts } from "../../parts/basics.js";

const LIMITS = [
  ["cell_max_v", "Highest cell", "V"],
  ["cell_min_v", "Lowest cell", "V"],
  ["imbalance_v", "Cell spread", "V"],
  ["temperature_max_c", "Highest temperature", "°C"],
  ["temperature_min_c", "Lowest temperature", "°C"],
  ["offset_c", "Sensor offset", "C-rate"],
  ["soc_parting_points", "SOC off hindsight", "points"],
  ["bms_soc_parting_points", "BMS's SOC off hindsight", "points"],
  ["spool_share", "Spool", "shares of its cap"],
  ["offline_s", "Time offline", "s"],
  ["delay_s", "Time that a fault lasts", "s"],
];

export const alertsTab = {
  name: "Alerts",
  load: (pack, route) =>
    Promise.all([loadAlerts(route, pack.id), read(packPath(pack.id, "thresholds"))]),
  view: (pack, [alerts, thresholds], route) =>
    html`${alertCard("Alerts", alerts, route, { ofFleet: false })}
    ${card("Thresholds", mayChange() ? thresholdForm(pack, thresholds) : listed(thresholds))}`,
};

function listed({ own, effective }) {
  const row = ([name, label, unit]) => [
    label,
    `${figures(effective[name], unit, 6)}${own[name] === null ? "" : " (its own)"}`,
  ];
  return facts([
    ...LIMITS.map(row),
    ["Muted", effective.muted?.map(alertName).join(", ") || "None"],
  ]);
}

function thresholdForm(pack, thresholds) {
  const { own, effective, chemistry } = thresholds;
  const field = ([name, label, unit]) =>
    numberField(name, `${label}, in ${unit}`, {
      value: String(own[name] ?? ""),
      placeholder: own[name] === null ? `${effective[name]} (default)` : "The default",
    });
  const muted = effective.muted ?? [];
  const box = ([kind, label]) =>
    html`<label class="check">
      <input type="checkbox" name="muted" value=${kind} .checked=${muted.includes(kind)} />
      ${label}
    </label>`;
  const save = action(async (form) => {
    const wanted = edits(form, thresholds);
    if (!Object.keys(wanted).length) return "Nothing was changed.";
    await change("PATCH", packPath(pack.id, "thresholds"), wanted);
    return "Thresholds saved.";
  });
  const basis = chemistry ? `for ${chemistry.toUpperCase()} cells` : "of a pack without a model";
  return html`<form @submit=${save}>
    <p class="caption">
      A blank field takes the default ${basis}. Alerts advise; only the BMS protects.
    </p>
    <div class="fields">${LIMITS.map(field)}</div>
    <fieldset>
      <legend>Muted, and never raised</legend>
      <div class="fields">${Object.entries(PACK_ALERT_NAMES).map(box)}</div>
    </fieldset>
    <div class="buttons"><button class="primary">Save thresholds</button></div>
  </form>`;
}

/** Only what was edited, so that the rest goes on following the defaults. */
function edits(form, { own, effective }) {
  const typed = LIMITS.map(([name]) => [name, typedNumber(form.elements[name])]);
  const wanted = Object.fromEntries(typed.filter(([name, value]) => value !== own[name]));
  const muted = new FormData(form).getAll("muted");
  const before = [...(effective.muted ?? [])];
  return String(muted.toSorted()) === String(before.sort()) ? wanted : { ...wanted, muted };
}
