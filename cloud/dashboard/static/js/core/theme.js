// Light or dark: the system's choice, until a person picks the other.

import { recall, remember } from "./storage.js";

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

function isDark() {
  return root.dataset.theme ? root.dataset.theme === "dark" : systemIsDark.matches;
}

export function switchTheme() {
  const dark = !isDark();
  root.dataset.theme = dark === systemIsDark.matches ? "" : dark ? "dark" : "light";
  remember("theme", root.dataset.theme || null);
  announce();
}

function announce() {
  dispatchEvent(new Event("themechange"));
}

root.dataset.theme = recall("theme") ?? "";
systemIsDark.addEventListener("change", announce);
