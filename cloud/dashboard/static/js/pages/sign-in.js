// Signing in by pasting a token.

import { tokenIn } from "../core/address.js";
import { html, nothing } from "../core/html.js";
import { session, signIn } from "../core/session.js";
import { callout } from "../parts/basics.js";
import { brand } from "./shell.js";

export function signInView(outage) {
  const problem = outage ? `${outage} Trying again…` : session.ended;
  return html`<main class="sign-in" tabindex="-1">
    <form class="card" aria-busy=${Boolean(session.token)} @submit=${submit}>
      ${brand}
      <h1>Sign in</h1>
      <div role="alert">${problem ? callout("warning", problem) : nothing}</div>
      <label class="field">
        <span>Token</span>
        <input name="token" type="password" autocomplete="off" required autofocus />
      </label>
      <button class="primary">Sign in</button>
      <p class="muted">
        Paste a token, or the sign-in link that the service printed when it started. An operator
        makes more with <code>bms-cloud tokens create</code>.
      </p>
    </form>
  </main>`;
}

function submit(event) {
  event.preventDefault();
  signIn(tokenIn(event.target.elements.token.value.trim()));
}
