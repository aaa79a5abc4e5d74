// Alerts, of the fleet or of one pack.

import { addressWith, packAddress } from "../core/address.js";
import { read } from "../core/api.js";
import { plainWords } from "../core/format.js";
import { html } from "../core/html.js";
import { badge, card, choices, empty, when } from "./basics.js";
import { pager, paging, table } from "./table.js";

const PAGE = 25;
const STATES = ["active", "resolved", "all"];

export const PACK_ALERT_NAMES = {
  cell_over_voltage: "Cell over-voltage",
  cell_under_voltage: "Cell under-voltage",
  over_temperature: "Too hot",
  bms_alarm: "BMS alarm",
  under_temperature: "Too cold",
  imbalance: "Cell imbalance",
  offline: "Offline",
  bms_silent: "BMS silent",
  gateway_fault: "Gateway fault",
  spool_filling: "Spool filling",
  sensor_offset: "Sensor offset",
  soc_parting: "SOC off hindsight",
  command_failed: "Command failed",
  end_of_life: "Near end of life",
  bms_soc_parting: "BMS's SOC off hindsight",
  model_mismatch: "Model mismatch",
};

const ALERT_NAMES = { ...PACK_ALERT_NAMES, ingest_down: "No pack can be heard" };

export function alertName(kind) {
  return ALERT_NAMES[kind] ?? plainWords(kind);
}

function stateIn(route) {
  return STATES.includes(route.query.state) ? route.query.state : STATES[0];
}

export function loadAlerts(route, packId = null) {
  return read("alerts", { pack_id: packId, state: stateIn(route), ...paging(route, PAGE) });
}

export function alertCard(title, alerts, route, { ofFleet }) {
  const state = stateIn(route);
  const columns = [
    { name: "Severity", cell: severity },
    ofFleet && {
      name: "Pack",
      look: "name",
      cell: ({ pack_id }) =>
        pack_id ? html`<a href=${packAddress(pack_id)}>${pack_id}</a>` : "The service",
    },
    {
      name: "Alert",
      look: "wide",
      cell: (alert) => html`<b>${alertName(alert.kind)}</b><p>${alert.message}</p>`,
    },
    { name: "Raised", cell: (alert) => when(alert.raised_unix_s) },
    state !== "active" && {
      name: "Resolved",
      cell: (alert) => (alert.resolved_unix_s ? when(alert.resolved_unix_s) : "Still active"),
    },
  ];
  const list = alerts.items.length
    ? table("Alerts", columns, alerts.items)
    : empty(state === "all" ? "No alerts." : `No ${state} alerts.`);
  const filter = STATES.map((each) => [
    plainWords(each),
    addressWith({ state: each, page: null }),
    each === state,
  ]);
  return card(title, html`${list}${pager("alerts", alerts)}`, choices("Which alerts", filter));
}

function severity({ severity, resolved_unix_s }) {
  return badge(resolved_unix_s ? "plain" : severity, plainWords(severity), severity);
}
