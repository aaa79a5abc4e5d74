// The small pieces that every page is made of.

import { nowUnixS } from "../core/api.js";
import { DASH, moment, relative } from "../core/format.js";
import { html, nothing } from "../core/html.js";
import { icon } from "./icons.js";

const OLD_AFTER_S = 300;

/** It takes the focus when a control in it goes away. */
export function card(title, body, aside = nothing) {
  return html`<section class="card" tabindex="-1" aria-label=${title}>
    <header>
      <h2>${title}</h2>
      ${aside}
    </header>
    ${body}
  </section>`;
}

/** Bring a card into view, for the eye and for the keyboard. */
export function turnTo(title) {
  document.querySelector(`section[aria-label="${title}"]`)?.focus();
}

/** `tone` is critical, warning, info, good, waiting or plain. */
export function badge(tone, text, shape = tone) {
  const sign = shape === "plain" ? nothing : icon(shape);
  return html`<span class="badge ${tone}">${sign}${text}</span>`;
}

export function callout(tone, body) {
  return html`<div class="callout ${tone}">${icon(tone)}<div>${body}</div></div>`;
}

export function onlineState(pack) {
  if (pack.online) return html`<span class="state online">${icon("online")}Online</span>`;
  const words = pack.last_seen_unix_s == null ? "Never seen" : "Offline";
  return html`<span class="state">${icon("offline")}${words}</span>`;
}

/** Also true of an online pack whose BMS is silent, or whose backlog is still arriving. */
export function hasOldReadings(pack) {
  const ageS = nowUnixS() - pack.newest_unix_s;
  return pack.newest_unix_s !== null && (!pack.online || ageS > OLD_AFTER_S);
}

export function when(unixS) {
  if (unixS == null) return DASH;
  return html`<time title=${moment(unixS)}>${relative(unixS, nowUnixS())}</time>`;
}

/** Rows of [name, value]; a row that is false is left out. */
export function facts(rows) {
  const row = ([name, value]) => html`<div><dt>${name}</dt><dd>${value ?? DASH}</dd></div>`;
  return html`<dl class="facts">${rows.filter(Boolean).map(row)}</dl>`;
}

/** Rows of [name, value, remark]. */
export function readings(rows, { stale = false } = {}) {
  const row = ([name, value, remark]) =>
    html`<div><dt>${name}</dt><dd>${value}</dd><dd class="remark">${remark}</dd></div>`;
  return html`<dl class="readings ${stale ? "stale" : ""}">${rows.map(row)}</dl>`;
}

/** A picture of a number that stands beside it. */
export function bar(share) {
  if (share == null) return nothing;
  const width = `width: ${100 * Math.min(Math.max(share, 0), 1)}%`;
  return html`<span class="bar" aria-hidden="true"><span .style=${width}></span></span>`;
}

export function empty(text) {
  return html`<p class="empty">${text}</p>`;
}

/** `href` null makes a link that keeps its place, and the focus, but leads nowhere. */
export function linkButton(content, href, label = nothing) {
  return html`<a
    class="button"
    role="link"
    tabindex="0"
    href=${href ?? nothing}
    aria-label=${label}
    title=${label}
    aria-disabled=${href === null}
    >${content}</a
  >`;
}

/** Links of which one is current. Each choice is [text, href, current]. */
export function choices(label, options, look = "segments") {
  const link = ([text, href, current]) => html`<a href=${href} aria-current=${current}>${text}</a>`;
  return html`<nav class=${look} aria-label=${label}>${options.map(link)}</nav>`;
}
