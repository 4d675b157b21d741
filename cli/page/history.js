
// The table of events. Searching and sorting work on the distinct names, and only one page is ever in it.

const PAGE_ROWS = 50;
const allRows = Uint32Array.from(data.eventPath.keys());
let order = { column: 0, descending: true };
let sortedRows = allRows;
let foundRows = allRows;
let firstRow = 0;

// For each event, the place of its name in alphabetical order.
function nameRanks(indices, names) {
  const ranks = new Uint32Array(names.length);
  [...names.keys()].sort((a, b) => (names[a] < names[b] ? -1 : Number(names[a] > names[b])))
    .forEach((index, place) => (ranks[index] = place));
  return Uint32Array.from(indices, (index) => ranks[index]);
}

function pathText(row) {
  const target = data.eventPaths[data.eventTarget[row]];
  return shown((data.eventPaths[data.eventPath[row]] || ".") + (target ? ` → ${target}` : ""));
}

// A heading, a cell's text, and what to sort by.
const COLUMNS = [
  ["Time", (row) => timeText(data.now - data.eventAgeMs[row] / 1000), () => data.eventAgeMs.map((age) => -age)],
  ["Program", (row) => shown(baseName(data.eventPrograms[data.eventProgram[row]])),
    () => nameRanks(data.eventProgram, data.eventPrograms.map(baseName))],
  ["Pid", (row) => String(data.eventPid[row]), () => data.eventPid],
  ["Action", (row) => data.eventActions[data.eventAction[row]], () => nameRanks(data.eventAction, data.eventActions)],
  ["Path", pathText, () => nameRanks(data.eventPath, data.eventPaths)],
];

function showRows(first) {
  firstRow = first;
  const rows = [...foundRows.subarray(first, first + PAGE_ROWS)];
  byId("rows").replaceChildren(...rows.map((row) => {
    const cells = COLUMNS.map(([, textOf]) => element("td", textOf(row)));
    cells[1].title = shown(data.eventPrograms[data.eventProgram[row]]);
    return element("tr", ...cells);
  }));
  const older = data.allEvents > allRows.length ? `, among the latest ${allRows.length.toLocaleString("en")} of ${data.allEvents.toLocaleString("en")}` : "";
  byId("found").textContent = (rows.length === 0 ? "No events" : `${first + 1}–${first + rows.length} of ${counted(foundRows.length, "event")}`) + older;
  byId("previous").setAttribute("aria-disabled", first === 0);
  byId("next").setAttribute("aria-disabled", first + PAGE_ROWS >= foundRows.length);
}

const escapedForRegex = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");

// Every word has to be found in one column or another.
function search() {
  const text = byId("search").value.trim();
  const sources = byId("regex").checked ? [text] : text.split(/\s+/).map(escapedForRegex);
  let patterns;
  try {
    patterns = sources.filter((source) => source !== "").map((source) => new RegExp(source, "i"));
  } catch {
    byId("found").textContent = "That is not a regular expression";
    return;
  }
  foundRows = sortedRows;
  for (const pattern of patterns) {
    const [paths, programs, actions] = [data.eventPaths, data.eventPrograms, data.eventActions]
      .map((names) => names.map((name) => name !== "" && pattern.test(name)));
    foundRows = foundRows.filter((row) => paths[data.eventPath[row]] || paths[data.eventTarget[row]] ||
      programs[data.eventProgram[row]] || actions[data.eventAction[row]]);
  }
  showRows(0);
}

function showOrder() {
  [...byId("columns").children].forEach((heading, column) =>
    heading.setAttribute("aria-sort", column !== order.column ? "none" : order.descending ? "descending" : "ascending"));
}

function sortBy(column) {
  order = { column, descending: column === order.column ? !order.descending : column === 0 };
  const keys = COLUMNS[column][2]();
  sortedRows = allRows.slice().sort((a, b) => (order.descending ? keys[b] - keys[a] : keys[a] - keys[b]) || a - b);
  showOrder();
  search();
}

function showHistoryOf(path) {
  byId("regex").checked = true;
  byId("search").value = `^${escapedForRegex(path)}$`;
  search();
  byId("search").focus();
}

byId("columns").append(...COLUMNS.map(([heading], column) => {
  const button = element("button", heading);
  button.onclick = () => sortBy(column);
  return element("th", button);
}));
byId("search").oninput = byId("regex").onchange = search;
byId("previous").onclick = () => showRows(Math.max(0, firstRow - PAGE_ROWS));
byId("next").onclick = () => showRows(firstRow + PAGE_ROWS < foundRows.length ? firstRow + PAGE_ROWS : firstRow);
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === byId("search")) return;
  event.preventDefault();
  byId("search").focus();
});
showOrder();
search();
