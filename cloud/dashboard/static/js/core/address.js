// All that is on view is in the address, as in #/packs/van-7/tuning?run=12.

const TOKEN_MARK = "#token=";

export function currentRoute() {
  const [path, ...query] = location.hash.slice(1).split("?");
  return {
    path: path || "/",
    parts: path.split("/").filter(Boolean),
    query: Object.fromEntries(new URLSearchParams(query.join("?"))),
  };
}

/** The entries that have a value, after a question mark if there are any. */
export function queryText(query) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export function packAddress(packId, tab = "", query = {}) {
  return `#/packs/${encodeURIComponent(packId)}${tab && `/${tab}`}${queryText(query)}`;
}

/** This page with part of its query changed; null removes an entry. */
export function addressWith(changes) {
  const { path, query } = currentRoute();
  return `#${path}${queryText({ ...query, ...changes })}`;
}

export function go(address, { replace = false } = {}) {
  if (replace) location.replace(address);
  else location.assign(address);
  // The browser's own event can come after the next key, which would then act on the old view.
  dispatchEvent(new Event("hashchange"));
}

/** A number from the query, or null if it is missing or mistyped. */
export function numberIn(route, name) {
  const value = Number(route.query[name] || NaN);
  return Number.isFinite(value) && value >= 0 ? value : null;
}

/** The token of a sign-in link; any other text comes back as it is. */
export function tokenIn(text) {
  if (!text.includes(TOKEN_MARK)) return text;
  const token = text.slice(text.indexOf(TOKEN_MARK) + TOKEN_MARK.length);
  try {
    return decodeURIComponent(token);
  } catch {
    return token; // Typed by hand, with a bare percent sign
  }
}

export function takeTokenFromAddress() {
  if (!location.hash.startsWith(TOKEN_MARK)) return null;
  const token = tokenIn(location.hash);
  history.replaceState(null, "", "#/");
  return token;
}
