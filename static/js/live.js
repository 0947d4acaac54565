// Keeps a page true without a reload, so that what is being typed elsewhere on it survives.
//
// A region with an id and `data-live` is replaced when that value changes on the server. The page
// is fetched again while anything on it has `data-refresh`, and whenever the user comes back to it.

import { drawCharts } from "./charts.js";

const FIRST_PAUSE_MS = 200;
const LONGEST_PAUSE_MS = 3000;

let timer;

export function parsePage(html) {
  return new DOMParser().parseFromString(html, "text/html");
}

export function replaceRegion(region, fresh) {
  for (const chart of region.querySelectorAll(".js-plotly-plot")) window.Plotly.purge(chart);
  region.replaceWith(fresh);
}

async function refresh() {
  const source = document.querySelector("[data-source]")?.dataset.source ?? location.href;
  const response = await fetch(source);
  if (response.redirected) return location.assign(response.url); // The sign-in has ended.
  if (!response.ok) return;
  const page = parsePage(await response.text());
  const regions = document.querySelectorAll("[data-live]");
  const headline = document.getElementById("headline")?.textContent;
  for (const region of regions.length ? regions : [document.getElementById("main")]) {
    const fresh = page.getElementById(region.id);
    const unchanged = regions.length && fresh?.dataset.live === region.dataset.live;
    if (fresh && !unchanged) replaceRegion(region, fresh);
  }
  const news = document.getElementById("headline")?.textContent;
  if (news !== headline) document.getElementById("announcer").textContent = news;
  drawCharts();
}

async function refreshThenWatch(pause) {
  try {
    await refresh();
  } catch {
    // The server may be restarting: the next look will tell.
  }
  watch(Math.min(pause * 1.4, LONGEST_PAUSE_MS));
}

function watch(pause) {
  clearTimeout(timer);
  if (document.querySelector("[data-refresh]")) timer = setTimeout(refreshThenWatch, pause, pause);
}

export function keepCurrent() {
  watch(FIRST_PAUSE_MS);
  addEventListener("focus", () => {
    if (document.querySelector("[data-live]")) refreshThenWatch(FIRST_PAUSE_MS);
  });
}
