// Tables, which become a stack of labelled rows on a phone, and their paging.

import { addressWith, numberIn } from "../core/address.js";
import { count } from "../core/format.js";
import { html, nothing, repeat } from "../core/html.js";
import { linkButton } from "./basics.js";
import { icon } from "./icons.js";

/** A column is {name, cell(row), look, heading, sorted}; the last three may be left out. */
export function table(label, columns, rows, { key = (row) => row.id, look = () => "" } = {}) {
  const given = columns.filter(Boolean);
  const heading = (column) =>
    html`<th scope="col" class=${column.look ?? ""} aria-sort=${column.sorted ?? nothing}>
      ${column.heading ?? column.name}
    </th>`;
  const cell = (row) => (column) =>
    html`<td class=${column.look ?? ""} data-label=${column.name}>${column.cell(row)}</td>`;
  return html`<table class="list" aria-label=${label}>
    <thead>
      <tr>${given.map(heading)}</tr>
    </thead>
    <tbody>
      ${repeat(rows, key, (row) => html`<tr class=${look(row)}>${given.map(cell(row))}</tr>`)}
    </tbody>
  </table>`;
}

/** The API's paging for the page number that the address holds under `name`. */
export function paging(route, limit, name = "page") {
  const page = Math.max(Math.floor(numberIn(route, name)), 1);
  return { limit, offset: (page - 1) * limit };
}

export function pager(label, { items, total, limit, offset }, name = "page") {
  if (total <= limit && !offset) return nothing;
  const page = offset / limit + 1;
  const last = Math.max(Math.ceil(total / limit), 1);
  const to = (number) => addressWith({ [name]: number > 1 ? number : null });
  const range = items.length ? `${count(offset + 1)}–${count(offset + items.length)}` : "None";
  return html`<nav class="pager" aria-label="Pages of ${label}">
    <span>${range} of ${count(total)}</span>
    ${linkButton(icon("left"), page > 1 ? to(Math.min(page - 1, last)) : null, "Previous page")}
    ${linkButton(icon("right"), page < last ? to(page + 1) : null, "Next page")}
  </nav>`;
}
