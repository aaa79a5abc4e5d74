// Each state has a shape of its own, so that colour is never the only signal.

import { html } from "../core/html.js";

const RING = "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2z";
const PATHS = {
  critical: "M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3zM6 6l4 4M10 6l-4 4",
  warning: "M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.1",
  info: `${RING}M8 7.5V11M8 5v.1`,
  good: "M3 8.5l3.3 3.3L13 4.5",
  waiting: `${RING}M8 5v3l2 1.5`,
  online: "M1.5 8h3l2-4.5 3 9 2-4.5h3",
  offline: `${RING}M3.8 12.2l8.4-8.4`,
  ring: RING,
  up: "M8 13V3M4 7l4-4 4 4",
  down: "M8 3v10M4 9l4 4 4-4",
  left: "M10 3L5 8l5 5",
  right: "M6 3l5 5-5 5",
  plus: "M8 3v10M3 8h10",
  minus: "M3 8h10",
  close: "M4 4l8 8M12 4l-8 8",
  download: "M8 2v8M4.5 7L8 10.5 11.5 7M3 13.5h10",
  theme: `${RING}M8 2v12M10 3v10M12 4.5v7`,
};

export function icon(name) {
  return html`<svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
    <path d=${PATHS[name] ?? RING} />
  </svg>`;
}
