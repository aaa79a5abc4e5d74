// A chart's legend, and the values under its cursor.

import { html, nothing, svg } from "../core/html.js";
import { SHAPES } from "./drawing.js";

// How far from the cursor a marker or a line's end is still read, as a share of the range
const REACH = 0.02;

export function legend({ lines }) {
  const item = (line) => html`<li>${swatch(line)}${line.label}</li>`;
  return html`<ul class="legend">${lines.filter((line) => line.label).map(item)}</ul>`;
}

/** Where the cursor is, and each line's value there. */
export function readout(spec, range, cursorX) {
  if (cursorX === null) return nothing;
  const item = (line) =>
    html`<li>
      ${swatch(line)}${line.label} ${values(spec, line, placeAt(spec, line, range, cursorX))}
    </li>`;
  return html`<li>${spec.x.format(cursorX)}</li>
    ${spec.lines.filter((line) => !line.unread).map(item)}`;
}

function swatch({ colour, dash, shape, low }) {
  const drawn = shape
    ? svg`<path d=${SHAPES[shape]} transform="translate(11 6)" fill="currentColor" />`
    : svg`<path d="M0 6h22" stroke-width="2" stroke="currentColor"
        stroke-dasharray=${dash ?? nothing} />`;
  const band =
    low && !shape ? svg`<path d="M0 1h22v10H0z" fill="currentColor" opacity="0.2" />` : nothing;
  return html`<svg viewBox="0 0 22 12" aria-hidden="true" .style=${`color: var(--${colour})`}>
    ${band}${drawn}
  </svg>`;
}

function values({ format }, { y, low, high }, place) {
  const band =
    low?.[place] < high?.[place] ? `${format(low[place])} to ${format(high[place])}` : nothing;
  return html`<b>${format(y[place])}</b> ${band}`;
}

/** Which of the line's points the cursor is at, or null. */
function placeAt({ x: axis, gaps = [] }, line, range, cursorX) {
  if (gaps.some(([start, end]) => cursorX > start && cursorX < end)) return null;
  const scaled = axis.log ? Math.log : (value) => value;
  const distances = line.x.map((x) => Math.abs(scaled(x) - scaled(cursorX)));
  const least = Math.min(...distances);
  const onLine = !line.shape && cursorX >= line.x[0] && cursorX <= line.x.at(-1);
  const near = least <= REACH * (scaled(range[1]) - scaled(range[0]));
  return onLine || near ? distances.indexOf(least) : null;
}
