// What every page needs.

import { drawCharts } from "./charts.js";
import { keepCurrent } from "./live.js";

document.querySelector("[data-focus]")?.focus();
drawCharts();
keepCurrent();

// A new study is most often in the time zone of the person who sets it up.
for (const box of document.querySelectorAll("[data-local-zone]")) {
  box.value ||= Intl.DateTimeFormat().resolvedOptions().timeZone;
}

// A double click must not record a count twice.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post" || event.defaultPrevented) return;
  if (form.ariaBusy === "true") event.preventDefault();
  form.ariaBusy = "true";
});

addEventListener("pageshow", () => {
  for (const form of document.forms) form.ariaBusy = null;
});

const openMenus = () => document.querySelectorAll(".menu[open]");

document.addEventListener("click", (event) => {
  for (const menu of openMenus()) menu.open = menu.contains(event.target);
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape") return;
  for (const menu of openMenus()) {
    menu.open = false;
    menu.querySelector("summary").focus();
  }
});
