// What the browser remembers. Where storage is forbidden, it lasts as long as the page.

const PREFIX = "cloudbms.";

export function recall(name) {
  try {
    return localStorage.getItem(PREFIX + name);
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    if (value === null) localStorage.removeItem(PREFIX + name);
    else localStorage.setItem(PREFIX + name, value);
  } catch {
    // The caller holds the value too.
  }
}
