// The steps, and the first of them. The server holds all that was done, so a reload loses nothing.

import { $, act, ask, onState, post, say, upload } from "./server.js";
import "./table.js";
import "./fit.js";

const STEPS = ["file", "table", "options", "results"];
let open = ["file"];
let shown = "";

function showStep() {
  const asked = location.hash.slice(1);
  const fallback = open.includes("table") && STEPS.includes(asked) ? "table" : "file";
  const step = open.includes(asked) ? asked : fallback;
  for (const name of STEPS) $(`${name}-step`).hidden = name !== step;
  for (const link of document.querySelectorAll("nav a, #to-options")) {
    const name = link.hash.slice(1);
    link.ariaDisabled = open.includes(name) ? null : "true";
    link.tabIndex = open.includes(name) ? 0 : -1;
    link.ariaCurrent = name === step ? "step" : null;
  }
  if (shown && step !== shown) {
    say("");
    scrollTo(0, 0);
    $(`${step}-step`).querySelector("h2").focus();
  }
  shown = step;
}

onState(({ table, run }) => {
  const isOpen = { file: true, table, options: table && !table.reading.problem, results: run.status !== "none" };
  open = STEPS.filter((step) => isOpen[step]);
  showStep();
});

async function openTable(request) {
  if (await act(request)) location.hash = "table";
  $("file").value = "";
}

$("file").addEventListener("change", () => {
  const [file] = $("file").files;
  if (file) openTable(() => upload("table", file));
});
for (const button of document.querySelectorAll("[data-example]")) {
  button.addEventListener("click", () => openTable(() => post(`example/${button.dataset.example}`)));
}
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  const { files } = event.dataTransfer;
  if (!files.length || event.target.dataset?.index) return; // a file of prices or of growth
  event.preventDefault();
  const [file] = files;
  if (files.length > 1) say("Drop one file. The command line reads several as one table.");
  else openTable(() => upload("table", file));
});
addEventListener("hashchange", showStep);
act(() => ask("state"));
