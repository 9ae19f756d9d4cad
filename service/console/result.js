// A result for people: its headline numbers, its chart and its table.

import { call, jobPath } from "./api.js";
import { fill, make, notice, plural, rounded, table, words } from "./dom.js";
import { isObject } from "./schema.js";

const HEADLINE = ["nominal", "worst_case", "lower", "upper", "value", "guaranteed_return", "expected_return", "objective", "radius"];
const STRESSED = ["worst_case", "lower", "upper", "guaranteed_return"];
const MOST_ROWS = 50;

export const badge = (state) => make(`span.badge.${state}`, {}, words(state));

export function duration(job) {
  const seconds = job.provenance.compute_seconds;
  if (seconds == null) return "";
  return seconds < 1 ? `${Math.ceil(1000 * seconds)} ms` : `${seconds.toFixed(1)} s`;
}

export function resultOf(job, signal) {
  const [chart, rows] = [make("div.chart", {}, make("p.help", {}, "Drawing the chart…")), make("div")];
  const fetched = (name) => call(`${jobPath(job.id)}/${name}`, { signal });
  const excuse = (holder, what) => (error) => fill(holder, notice("warning", `The ${what} is not available: ${error.message}`));
  fetched("chart.svg").then(chartOf).then((image) => fill(chart, image), excuse(chart, "chart"));
  fetched("table.csv").then(tableOf).then((parts) => fill(rows, parts), excuse(rows, "table"));
  return [headline(job.result), chart, rows];
}

function tile(label, text, isStressed) {
  return make(isStressed ? "div.stressed" : "div", {}, make("dt", {}, label), make("dd", {}, text));
}

/** A result whose numbers stand one level down, such as under `ratio` or `quantiles`, shows those. */
function headline(result) {
  const hasNumber = (node, name) => node[name] === null || typeof node[name] === "number";
  const tiles = (node, prefix, suffix = "") => HEADLINE.filter((name) => hasNumber(node, name)).map((name) => (
    tile(words(prefix + name + suffix), node[name] === null ? "Unbounded" : rounded(node[name]), STRESSED.includes(name))
  ));
  const isBounded = (node) => isObject(node) && STRESSED.some((name) => hasNumber(node, name));
  const [name, part] = (!isBounded(result) && Object.entries(result).find(([, node]) => isBounded(node))) || [];
  const last = result.quantiles?.at(-1);
  const at = last?.return_period ? `, period ${rounded(last.return_period)}` : `, level ${last?.level}`;
  const { kind, gap } = result.certificate ?? {};
  const proof = kind === "closed_form" ? "Exact" : gap == null ? "No proof" : rounded(Number(gap.toPrecision(2)));
  return make(
    "dl.tiles",
    {},
    last && tiles(last, "", at),
    part && tiles(part, `${name}: `),
    tiles(result, ""),
    kind && tile(kind === "bracket" ? "Bracket width" : "Proof gap", proof),
  );
}

/** As an image, an SVG can neither run a script nor load anything. */
async function chartOf(response) {
  const svg = await response.text();
  const src = URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));
  const image = make("img", { src, alt: "Chart of the result. The table below has its numbers." });
  await image.decode().finally(() => URL.revokeObjectURL(src));
  return image;
}

async function tableOf(response) {
  const [header, ...rows] = parseCsv(await response.text());
  const shown = rows.slice(0, MOST_ROWS);
  const isNumber = (cell) => cell.trim() !== "" && Number.isFinite(Number(cell));
  const isNumeric = header.map((_, at) => shown.some((row) => isNumber(row[at] ?? "")));
  // Whole numbers may be years or labels, and stay as they are.
  const tidy = (cell) => (isNumber(cell) && /[.e]/.test(cell) ? rounded(Number(cell)) : cell);
  return [
    table("The result as a table", header, shown.map((row) => row.map(tidy)), isNumeric),
    rows.length > MOST_ROWS && make("p.help", {}, `The first ${MOST_ROWS} of ${plural(rows.length, "row")}; the CSV has them all.`),
  ];
}

function parseCsv(text) {
  const rows = [[]];
  for (const [, quoted, plain, end] of text.trimEnd().matchAll(/(?:"((?:[^"]|"")*)"|([^,\r\n]*))(,|\r?\n|$)/g)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? plain);
    if (!end) break;
    if (end !== ",") rows.push([]);
  }
  return rows;
}
