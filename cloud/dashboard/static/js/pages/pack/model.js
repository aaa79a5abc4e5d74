// The pack's registered model, and the two ways to a new one: an upload and a refit.

import { go, packAddress } from "../../core/address.js";
import { change, download, packPath, read } from "../../core/api.js";
import { ampereHours, celsius, fixed, plainWords, volts } from "../../core/format.js";
import { html, nothing } from "../../core/html.js";
import { mayChange } from "../../core/session.js";
import { linear } from "../../charts/axes.js";
import { chart, inPercent } from "../../charts/line-chart.js";
import { Mistake, action } from "../../parts/actions.js";
import { badge, callout, card, empty, facts } from "../../parts/basics.js";
import { ask } from "../../parts/question.js";
import { startRun } from "./tuning/run.js";

const KEEP_S = 600; // A hash names one model for good.
const MAX_FILE_BYTES = 2 ** 20;
const ROOM_C = 25;

export const modelTab = {
  name: "Model",
  load: (pack) => pack.model_hash && read(`models/${pack.model_hash}`, {}, { keepS: KEEP_S }),
  view: (pack, model) =>
    html`<div class="columns">
      <div>${modelCard(pack, model)}</div>
      <div>${mayChange() ? [uploadCard(pack), model ? refitCard(pack) : nothing] : nothing}</div>
    </div>`,
};

function modelCard(pack, model) {
  const title = "Registered model";
  if (!model)
    return card(title, empty("None is registered, so this pack is neither tuned nor measured."));
  const save = action(() => download(packPath(pack.id, "model"), {}, `${pack.id}-model.json`));
  const agreement = pack.model_matches ? badge("good", "The same") : badge("warning", "Another");
  const summary = facts([
    ["Hash", html`<code>${pack.model_hash}</code>`],
    [
      "The device runs",
      pack.in_force && html`<code>${pack.in_force.model_hash}</code> ${agreement}`,
    ],
    ["Kind", plainWords(model.kind)],
    ["Chemistry", model.chemistry.toUpperCase()],
    ["Capacity when fresh", ampereHours(model.capacity_ah)],
    model.credit && ["Data", model.credit],
  ]);
  const mismatch = callout(
    "warning",
    "The pack is not tuned until its device runs the registered model.",
  );
  return card(
    title,
    html`${pack.model_matches === false ? mismatch : nothing}${summary}
    ${model.kind === "thevenin" ? openCircuitChart(model) : nothing}`,
    html`<button @click=${save}>Download</button>`,
  );
}

function openCircuitChart({ soc, ocv_v, temperature_c }) {
  const distances = temperature_c.map((each) => Math.abs(each - ROOM_C));
  const row = distances.indexOf(Math.min(...distances));
  return chart({
    title: "Open-circuit voltage",
    unit: "V",
    format: volts,
    x: linear("State of charge, in %", (value) => fixed(value, 1, "%")),
    lines: [
      {
        label: `At ${celsius(temperature_c[row])}`,
        x: inPercent(soc),
        y: ocv_v[row],
        colour: "violet",
        width: 2,
      },
    ],
  });
}

function uploadCard(pack) {
  const upload = action(async (form) => {
    const [file] = form.elements.file.files;
    if (file.size > MAX_FILE_BYTES) throw new Mistake(`${file.name} is too large to be a model.`);
    const text = await file.text().catch(() => {
      throw new Mistake(`${file.name} cannot be read. Choose it again.`);
    });
    const effect =
      pack.gateway?.estimator_host === "gateway"
        ? "It is sent to the gateway's estimator, and taken back if it proves worse."
        : "Nothing is sent to the device. The pack is tuned only while it runs this same model.";
    const body = html`<p><b>${file.name}</b></p><p>${effect}</p>`;
    if (!(await ask(`Register this model for ${pack.id}?`, body, "Register"))) return null;
    const outcome = await change("PUT", packPath(pack.id, "model"), text);
    form.reset();
    if (outcome.change) go(packAddress(pack.id, "tuning"));
    return outcome.reason;
  });
  return card(
    "Upload a model",
    html`<form @submit=${upload}>
      <label class="field">
        <span>Model file</span>
        <input name="file" type="file" accept=".json,application/json" required />
      </label>
      <p class="caption">
        It must describe the whole pack. <code>bms-cloud model register</code> can scale one cell's.
      </p>
      <div class="buttons"><button>Upload…</button></div>
    </form>`,
  );
}

function refitCard(pack) {
  return card(
    "Refit",
    html`<p>
        Fit a new model to this pack's recent telemetry, which must cover half of the SOC range.
        It is proposed only if it explains the voltage better.
      </p>
      <div class="buttons">
        <button @click=${startRun(pack, "refit")}>Refit from telemetry</button>
      </div>`,
  );
}
