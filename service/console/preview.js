// A dataset as it was read: its notes, its columns and a page of its rows.

import { call, json } from "./api.js";
import { blank, button, byId, fill, make, notice, plural, table } from "./dom.js";
import { datasetPicker, datasets, findDataset, loadDatasets } from "./pickers.js";

const PAGE_ROWS = 12;
const MOST_COLUMNS = 100;

export function showPreview() {
  if (!datasets.items.length) {
    fill(byId("preview"), blank("No data yet", "Drop a file to see it here as it was read, with a note of all that was done to it."));
    return;
  }
  const picker = datasetPicker(datasets.currentId);
  const body = make("div");
  picker.control.ariaLabel = "Dataset";
  picker.control.onchange = () => {
    datasets.currentId = picker.read();
    fill(body, describe(findDataset(datasets.currentId)));
  };
  const remove = button("Delete", async () => {
    await call(`datasets/${datasets.currentId}`, { method: "DELETE" });
    picker.element.remove();
    await loadDatasets();
    showPreview();
    byId("preview").focus();
  });
  fill(byId("preview"), make("div.bar", {}, picker.element, remove), body);
  picker.control.onchange();
}

function describe(dataset) {
  if (!dataset) return notice("warning", "This dataset has expired or been deleted.");
  const problems = dataset.columns.map((column) => column.problem?.slice(1)).filter(Boolean);
  const isProblem = (note) => problems.some((problem) => note.includes(problem));
  const notes = dataset.notes.filter((note) => !isProblem(note));
  const hidden = dataset.columns.length - MOST_COLUMNS;
  return [
    ...dataset.notes.filter(isProblem).map((note) => notice("error", note)),
    notes.length > 0 && make("div.notice", {}, make("strong", {}, "How it was read"), make("ul", {}, notes.map((note) => make("li", {}, note)))),
    ...pagedRows(dataset),
    hidden > 0 && make("p.help", {}, `${plural(hidden, "more column")} are not shown.`),
  ];
}

function pagedRows(dataset) {
  const columns = dataset.columns.slice(0, MOST_COLUMNS);
  const [rows, place] = [make("div"), make("span.help", { role: "status" })];
  const heading = ({ name, type, missing }) => [name, make("small", {}, missing ? `${type}, ${missing.toLocaleString("en")} missing` : type)];
  const cell = (value) => (value === null ? make("em", {}, "missing") : String(value));
  const lastOffset = Math.floor((dataset.rows - 1) / PAGE_ROWS) * PAGE_ROWS;
  let offset = 0;

  async function turnTo(wanted) {
    offset = Math.min(Math.max(wanted, 0), lastOffset);
    const page = await json(`datasets/${dataset.id}/rows?offset=${offset}&limit=${PAGE_ROWS}`);
    if (page.offset !== offset) return;
    const lines = page.rows.map((row, at) => [make("small", {}, String(offset + at + 1)), ...row.slice(0, MOST_COLUMNS).map(cell)]);
    const isNumeric = [false, ...columns.map((column) => column.type === "number")];
    fill(rows, table("Rows as read", ["Row", ...columns.map(heading)], lines, isNumeric));
    place.textContent = `Rows ${offset + 1} to ${offset + lines.length} of ${dataset.rows}`;
  }

  turnTo(0);
  const turners = [
    button("First", () => turnTo(0)),
    button("Previous", () => turnTo(offset - PAGE_ROWS)),
    button("Next", () => turnTo(offset + PAGE_ROWS)),
    button("Last", () => turnTo(lastOffset)),
  ];
  return [rows, make("div.bar", {}, place, lastOffset > 0 && turners)];
}
