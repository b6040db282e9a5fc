// The second step: the sheet with its reading, and the means to correct that.

import { $, act, make, onState, post } from "./server.js";
import { Sheet } from "./sheet.js";

const POINTS = 'Write the part of the population below each, like "20%".';
const GROUPS_HELP = {
  brackets: 'Write each bracket like "under 5000", "5000 to 10000" or "10000 and over".',
  cumulative: POINTS,
  quantiles: POINTS,
};
const BANDS = 'Write each part of the population, counted from the poorest, like "0-20%" or "95-100%".';

const edit = (name, fields) => act(() => post(`edit/${name}`, fields));
const sheet = new Sheet($("sheet"), $("cell-text"), (name) => ($("cells").value = name), () => $("role").focus());
let table = null;

function htmlTable([header, ...rows]) {
  const line = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
  return make("table", {}, make("thead", {}, line("th", header)), make("tbody", {}, ...rows.map((row) => line("td", row))));
}

function showSeries() {
  const { series, failures } = table.reading;
  const chosen = series[Math.max($("series").selectedIndex, 0)];
  $("as-read").replaceChildren(chosen ? htmlTable(chosen.table) : make("p", { className: "aside" }, "Nothing is read yet."));
  const notes = (chosen?.notes ?? []).filter((note) => !note.startsWith("Warning: "));
  if (chosen?.is_cut) notes.unshift("Only the first periods and figures are shown here. All are fitted.");
  $("notes").replaceChildren(...[...notes, ...failures].map((note) => make("li", {}, note)));
  showVerdict(chosen);
}

function showVerdict(chosen) {
  const { problem, offers, count } = table.reading;
  const paragraph = (className, text) => make("p", { className }, text);
  const parts = [];
  if (problem) {
    parts.push(paragraph("problem", `The table is not read yet. ${problem}`));
    if (offers.length) parts.push(paragraph("", "Choose one of these readings, or mark the cells yourself. Words that begin with -- are the command line's, and you need not type them."));
  } else {
    const areas = table.has_areas ? `There are ${count.toLocaleString("en")} areas. For ${chosen.name}: ` : "";
    const summary = chosen.notes[0].split(": ")[0];
    parts.push(paragraph("good", `${areas}${summary}. Check the colours, and the numbers below the sheet.`));
    const warnings = chosen.notes.filter((note) => note.startsWith("Warning: "));
    parts.push(...warnings.map((note) => paragraph("problem", note)));
  }
  $("verdict").replaceChildren(...parts);
  const button = (text, number) => make("button", { onclick: () => edit("offer", { number }).then(() => $("sheet").focus()) }, text);
  $("offers").replaceChildren(...offers.map((text, number) => make("li", {}, button(text, number))));
}

function showGroups() {
  $("groups-part").hidden = !table.groups.length;
  $("groups-help").textContent = GROUPS_HELP[table.kind] ?? BANDS;
  $("equal-groups").hidden = table.kind === "brackets";
  const inputs = [...$("groups").querySelectorAll("input")];
  // The same groups keep their fields, or typing in the next one would be interrupted.
  if (JSON.stringify(inputs.map((input) => input.ariaLabel)) === JSON.stringify(table.groups.map(([label]) => label))) {
    inputs.forEach((input, number) => {
      if (input !== document.activeElement && !input.dataset.waiting) input.value = table.groups[number][1];
    });
    return;
  }
  const send = async (input, number) => {
    input.dataset.waiting = "yes";
    await edit("group", { number, meaning: input.value });
    delete input.dataset.waiting;
  };
  const rows = table.groups.map(([label, meaning], number) => [
    label,
    make("input", { value: meaning, size: 14, ariaLabel: label, onchange: (event) => send(event.target, number) }),
    make("button", { ariaLabel: `Drop ${label}`, onclick: () => edit("drop-group", { number }) }, "Drop"),
  ]);
  $("groups").replaceChildren(htmlTable([["In the sheet", "Who is in it", ""], ...rows]));
}

function fill(select, names, chosen) {
  select.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
}

onState((state) => {
  if (!state.table) return;
  const isNew = ["name", "sheet", "rows"].some((key) => state.table[key] !== table?.[key]);
  table = state.table;
  $("file-name").textContent = table.name;
  $("sheet-choice").hidden = table.sheets.length < 2;
  fill($("sheets"), table.sheets, table.sheet);
  $("series-choice").hidden = !table.has_areas;
  fill($("series"), table.reading.series.map((series) => series.name), $("series").value);
  $("undo").disabled = !table.can_undo;
  $("undo").textContent = table.table_before ? `Undo: back to ${table.table_before}` : "Undo";
  const [edited, text] = JSON.parse(sessionStorage.unusedRecipe ?? "[]");
  $("recipe").value = edited === table.recipe ? text : table.recipe;
  for (const [name, value] of Object.entries(table.settings)) $("settings").querySelector(`[name=${name}]`).value = value;
  $("sheet").classList.toggle("unmarked", !table.has_values);
  showSeries();
  showGroups();
  sheet.load(table.rows, table.columns, isNew);
});

$("cells").addEventListener("change", () => sheet.selectByName($("cells").value));
$("role").addEventListener("change", () => {
  $("adding").hidden = $("role").selectedOptions[0].parentElement.label !== "The values";
});
$("marking").addEventListener("submit", (event) => {
  event.preventDefault();
  const is_added = $("is-added").checked && !$("adding").hidden;
  edit("mark", { cells: $("cells").value, role: $("role").value, is_added });
});
$("undo").addEventListener("click", () => edit("undo"));
$("clear").addEventListener("click", () => edit("clear"));
$("guess").addEventListener("click", () => edit("guess", { sheet: table.sheet }));
$("sheets").addEventListener("change", () => edit("guess", { sheet: $("sheets").value }));
$("series").addEventListener("change", showSeries);
$("equal-groups").addEventListener("click", () => edit("equal-groups"));
$("settings").addEventListener("change", ({ target }) => edit("setting", { name: target.name, value: target.value }));
$("recipe").addEventListener("input", () => {
  sessionStorage.unusedRecipe = JSON.stringify([table.recipe, $("recipe").value]); // for a reload
});
$("recipe-form").addEventListener("submit", (event) => {
  event.preventDefault();
  edit("recipe", { text: $("recipe").value }).then((isUsed) => isUsed && delete sessionStorage.unusedRecipe);
});
