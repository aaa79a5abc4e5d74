// Asking before something is sent to a battery.

import { html, nothing, render } from "../core/html.js";

const dialog = document.getElementById("question");

/** Whether the person agreed. What it shows stays as it is, whatever changes behind it. */
export function ask(title, body, verb) {
  render(
    html`<h2 id="question-title">${title}</h2>
      ${body}
      <div class="buttons">
        <button autofocus @click=${closeQuestion}>Cancel</button>
        <button class="primary" @click=${() => dialog.close("yes")}>${verb}</button>
      </div>`,
    dialog,
  );
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      render(nothing, dialog);
      resolve(dialog.returnValue === "yes");
    };
  });
}

export function closeQuestion() {
  dialog.close();
}
