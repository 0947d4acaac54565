// Asks the server again as the schedule is edited. The server reads and checks all that is typed.

import { drawCharts } from "./charts.js";
import { parsePage } from "./live.js";

const TYPING_PAUSE_MS = 300;
const DAY_MS = 86_400_000;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

const form = document.getElementById("what-if");
const rows = form.querySelector(".injection-rows");
const template = form.querySelector("template");
const addButton = form.querySelector("[data-add]");
const slider = form.querySelector("[data-slides]");
const slidBox = form.elements[slider.dataset.slides];
const verdict = document.getElementById("verdict");
const answer = document.getElementById("answer");

let timer;
let asking = false;
let edits = 0;

/** One question at a time, and only the answer to the latest edit is shown. */
async function ask() {
  if (asking) return;
  asking = true;
  const asked = edits;
  const page = await fetch(form.action, { method: "POST", body: new URLSearchParams(new FormData(form)) })
    .then((response) => response.text())
    .then(parsePage, () => null);
  asking = false;
  if (asked !== edits) return ask();
  if (page?.getElementById("answer")) {
    show(page);
  } else {
    verdict.textContent = "No answer came. Reload the page: your sign-in may have ended.";
    answer.replaceChildren();
  }
  answer.ariaBusy = null;
}

function show(page) {
  verdict.textContent = page.getElementById("verdict").textContent;
  for (const input of form.querySelectorAll("input[id]")) showError(input, page);
  const opened = [...answer.querySelectorAll("details")].map((details) => details.open);
  const drawn = answer.querySelector(".chart");
  const fresh = page.querySelector(".chart");
  if (drawn && fresh) {
    drawn.dataset.figure = fresh.dataset.figure;
    fresh.replaceWith(drawn);
  }
  answer.replaceChildren(...page.getElementById("answer").children);
  answer.querySelectorAll("details").forEach((details, index) => (details.open = opened[index]));
  drawCharts();
}

function showError(input, page) {
  const error = page.getElementById(`${input.id}-error`);
  const described = page.getElementById(input.id)?.getAttribute("aria-describedby");
  document.getElementById(`${input.id}-error`)?.remove();
  if (error) input.parentElement.after(error);
  input.parentElement.classList.toggle("invalid", Boolean(error));
  input.ariaInvalid = error ? "true" : null;
  input.setAttribute("aria-describedby", described ?? "");
}

function edited(pause = 0) {
  edits += 1;
  answer.ariaBusy = "true";
  clearTimeout(timer);
  timer = setTimeout(ask, pause);
}

/** "4 Jan 2027" or "2027-01-04", moved by some days. Any other text stays as it is. */
function moved(text, days) {
  const [, day, name, year] = text.trim().match(/^(\d\d?) (\w{3}) (\d{4})$/) ?? [];
  const month = MONTHS.findIndex((month) => month.toLowerCase() === name?.toLowerCase());
  const iso = month < 0 ? text.trim() : `${year}-${`${month + 1}`.padStart(2, "0")}-${day.padStart(2, "0")}`;
  if (new Date(iso).toJSON()?.slice(0, 10) !== iso) return text;
  const date = new Date(Date.parse(iso) + days * DAY_MS);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
}

function addRow() {
  const last = rows.lastElementChild?.querySelector("input").value;
  const number = template.dataset.nextRow++;
  rows.insertAdjacentHTML("beforeend", template.innerHTML.replaceAll("ROW", number));
  const [date, dose] = rows.lastElementChild.querySelectorAll("input");
  date.value = last ? moved(last, 7) : addButton.dataset.firstDate;
  dose.value = addButton.dataset.dose;
  date.focus();
}

form.addEventListener("click", (event) => {
  const button = event.target.closest("button[type=button]");
  if (!button) return;
  const row = button.closest(".injection-row");
  if (button === addButton) {
    addRow();
  } else if ("step" in button.dataset) {
    const date = row.querySelector("input");
    date.value = moved(date.value, Number(button.dataset.step));
  } else {
    row.remove();
    addButton.focus();
  }
  edited();
});

form.addEventListener("input", (event) => {
  if (event.target === slider) slidBox.value = slider.value;
  if (event.target === slidBox) slider.value = slidBox.value;
  edited(event.target === slider ? 0 : TYPING_PAUSE_MS);
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  edited();
});

slider.value = slidBox.value;
