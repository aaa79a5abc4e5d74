// Who is signed in. All tabs share one session.

import { recall, remember } from "./storage.js";

// Anything else cannot go into a header.
const TOKEN = /^[ -~]+$/;

/** `caller` is null until the service has accepted the token. `ended` says why there is none. */
export const session = { token: recall("token"), caller: null, ended: null };

export function mayChange() {
  return session.caller?.role === "operator";
}

export function signIn(token) {
  if (!TOKEN.test(token)) return signOut("That is not a token. Copy it again, with nothing else.");
  remember("token", token);
  become(token, null);
}

export function signOut(reason = null) {
  remember("token", null);
  become(null, reason);
}

function become(token, ended) {
  Object.assign(session, { token, caller: null, ended });
  dispatchEvent(new Event("sessionchange"));
}

addEventListener("storage", () => {
  if (recall("token") !== session.token) become(recall("token"), null);
});
