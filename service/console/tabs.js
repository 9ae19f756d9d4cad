// The tabs of the output panel, with the arrow keys that tabs are expected to have.

import { byId } from "./dom.js";

const NAMES = ["result", "preview", "history"];

export function showTab(name) {
  for (const each of NAMES) {
    byId(each).hidden = each !== name;
    byId(`tab-${each}`).ariaSelected = String(each === name);
    byId(`tab-${each}`).tabIndex = each === name ? 0 : -1;
  }
  byId(name).dispatchEvent(new Event("shown"));
}

export function startTabs() {
  NAMES.forEach((name, at) => {
    byId(`tab-${name}`).onclick = () => showTab(name);
    byId(`tab-${name}`).onkeydown = (event) => {
      const next = { ArrowRight: at + 1, ArrowLeft: at - 1, Home: 0, End: -1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      showTab(NAMES.at(next % NAMES.length));
      byId(`tab-${NAMES.at(next % NAMES.length)}`).focus();
    };
  });
  showTab(NAMES[0]);
}
