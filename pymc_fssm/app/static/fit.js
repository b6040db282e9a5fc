// The third and the fourth step: the options, and the fit with its results.

import { $, act, ask, make, onState, post, say, upload } from "./server.js";

const POLL_MILLISECONDS = 400;
const form = $("choices");
const choices = () => Object.fromEntries(new FormData(form));
let shownReport = "";
let polling = null;

function showChoices({ table, choices: kept, indices }) {
  for (const select of form.querySelectorAll("select")) {
    const isUsable = ([line]) => select.dataset.lines !== "columns" || /^[A-Z]/.test(line);
    const lines = [["", "none"], ...table.lines.filter(isUsable)];
    if (indices[select.name]) lines.push(["file", `The file ${indices[select.name]}`]);
    select.replaceChildren(...lines.map(([line, label]) => new Option(label, line)));
  }
  for (const [name, value] of Object.entries(kept)) {
    const field = form.elements[name];
    if (field.type === "checkbox") field.checked = Boolean(value);
    else field.value = value;
    if (field.selectedIndex < 0) field.value = "";
  }
  $("one-area").hidden = table.has_areas;
  $("many-areas").hidden = !table.has_areas;
}

function showProgress(run) {
  const isFinishing = run.total && run.done >= run.total;
  let stage = run.latest_note.startsWith("Compiling") ? run.latest_note : "Reading the table and starting…";
  if (run.total) stage = isFinishing ? "Checking the fit and writing the report…" : `${run.label}…`;
  $("stage").textContent = stage;
  if (run.total && !isFinishing) $("progress").value = run.done / run.total;
  else $("progress").removeAttribute("value");
}

async function poll() {
  try {
    const run = await ask("progress");
    if (run.status !== "running") return act(() => ask("state"));
    showProgress(run);
    polling = setTimeout(poll, POLL_MILLISECONDS);
  } catch (error) {
    say(error.message);
  }
}

function showRun(run, results) {
  $("running").hidden = run.status !== "running";
  const outcomes = {
    none: "There is no fit yet.",
    cancelled: "The fit was cancelled. Your table and your options are kept.",
    failed: `The fit failed. ${run.problem}\nYour table and your options are kept.`,
    done: "The fit is done. Its files are removed when pymc-fssm ends, so download what you need.",
  };
  $("outcome").textContent = outcomes[run.status] ?? "";
  $("outcome").className = { failed: "problem", done: "good" }[run.status] ?? "";
  clearTimeout(polling);
  if (run.status === "running") poll();

  $("finished").hidden = !results;
  if (!results) return;
  $("stale").hidden = !results.is_stale && run.status === "done";
  $("stale").textContent = `Below is the last fit that was done, of ${results.table}.${
    results.is_stale ? " The table or the options have changed since." : ""
  }`;
  const link = ([path, text]) => make("a", { href: `download/${path}`, download: "", className: "button" }, text);
  $("downloads").replaceChildren(...results.downloads.map((download) => make("li", {}, link(download))));
  $("command").textContent = results.command;
  $("script").textContent = results.script;
  if (shownReport !== results.name) {
    // A new frame, since a new address in the old one would be a step of the browser's history.
    $("report").replaceWith(make("iframe", { id: "report", title: "The report", src: "report/report.html" }));
    shownReport = results.name;
  }
}

onState((state) => {
  if (state.table) showChoices(state);
  showRun(state.run, state.results);
});

form.addEventListener("input", ({ target }) => {
  if (target.type !== "file") post("choices", { choices: choices() }).catch((error) => say(error.message));
});
for (const input of form.querySelectorAll("input[type=file]")) {
  input.addEventListener("change", async () => {
    if (input.files.length) await act(() => upload(input.dataset.index, input.files[0]));
    input.value = "";
  });
}
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (await act(() => post("fit", { choices: choices() }))) location.hash = "results";
});
$("cancel").addEventListener("click", () => act(() => post("cancel")));
addEventListener("hashchange", () => {
  if (location.hash === "#results" && !$("finished").hidden) act(() => ask("state"));
});
