// The newest cell voltages, with the weakest marked.

import { DASH, celsius, fixed, moment, volts } from "../../../core/format.js";
import { html, nothing } from "../../../core/html.js";
import { extent, widened } from "../../../charts/ranges.js";
import { bar, card, empty, facts } from "../../../parts/basics.js";
import { icon } from "../../../parts/icons.js";

// Bars show differences. Over a narrower range they would make noise look like imbalance.
const LEAST_SPAN_V = 0.1;

export function cellsCard({ cells }) {
  if (!cells) return card("Cells", empty("The BMS has reported no cell voltages."));
  const { min_v, max_v, weakest, extremes_only } = cells;
  const temperatures = extent(cells.temperatures_c);
  const which = weakest === null ? "" : `Cell ${weakest + 1}, `;
  const summary = facts([
    ["Weakest (lowest)", `${which}${volts(min_v)}`],
    ["Highest", volts(max_v)],
    ["Spread", min_v === null ? DASH : fixed(1000 * (max_v - min_v), 0, "mV")],
    ["Temperatures", temperatures?.map(celsius).join(" to ")],
    ["Measured", moment(cells.unix_s)],
  ]);
  const note = html`<p class="caption">This BMS reports only its lowest and its highest cell.</p>`;
  return card("Cells", html`${extremes_only ? note : eachCell(cells)}${summary}`);
}

function eachCell({ voltages_v, min_v, max_v, weakest }) {
  const [low, high] = widened([min_v, max_v], LEAST_SPAN_V, 0.15);
  const cell = (value, place) =>
    html`<li class=${place === weakest ? "weakest" : ""}>
      <span class="muted">${place + 1}${place === weakest ? icon("down") : nothing}</span>
      ${place === weakest ? html`<span class="spoken">weakest</span>` : nothing}
      <span>${fixed(value, 3)}</span>${bar(value === null ? null : (value - low) / (high - low))}
    </li>`;
  return html`<ol class="cells" aria-label="Cell voltages, in V">${voltages_v.map(cell)}</ol>`;
}
