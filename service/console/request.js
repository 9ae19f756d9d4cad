// The analysis form: picking a kind, editing its request, and sending or copying it.

import { Refusal, curlCommand, json } from "./api.js";
import { byId, fill, make, words } from "./dom.js";
import { objectEditor } from "./editors.js";
import { clearErrors, field, focusError, showFaults } from "./fields.js";
import { jsonEditor, laidOut } from "./inputs.js";
import { bestForm, isObject, linked } from "./schema.js";

const FIRST_KIND = "risk/measure";
const JSON_ROWS = 20;

const analyses = new Map();
let root;

const selected = () => analyses.get(byId("kind").value);

export const summaryOf = (kind) => analyses.get(kind)?.summary;

export async function loadAnalyses() {
  if (analyses.size) return;
  for (const analysis of (await json("analyses")).items) {
    analyses.set(analysis.kind, { ...analysis, schema: linked(analysis.schema) });
  }
  const areaOf = (kind) => kind.split("/")[0];
  const kinds = [...analyses.keys()];
  const options = (area) => kinds.filter((kind) => areaOf(kind) === area).map((kind) => make("option", {}, kind));
  const areas = new Set([FIRST_KIND, ...kinds].map(areaOf));
  fill(byId("kind"), [...areas].map((area) => make("optgroup", { label: words(area) }, options(area))));
  edit(analyses.has(FIRST_KIND) ? FIRST_KIND : kinds[0]);
}

/** Fills the form with a request, by default the example. What no form can hold stays JSON. */
export function edit(kind, request = analyses.get(kind).example) {
  const { schema, summary } = analyses.get(kind);
  byId("kind").value = kind;
  byId("summary").textContent = summary;
  byId("as-json").checked ||= !isObject(request) || bestForm([schema], request) < 0;
  const editor = byId("as-json").checked ? jsonEditor(request, JSON_ROWS) : objectEditor(schema, request, true);
  editor.control.setAttribute("aria-label", "Request");
  root = field("", editor);
  fill(byId("fields"), root.element);
}

/** The request as text, or undefined if something is mistyped. Typed JSON is sent as it is. */
function readBody() {
  if (!root) return undefined;
  clearErrors(root.element);
  const request = root.read() ?? {};
  if (focusError(root.element)) return undefined;
  return root.editor.fields ? laidOut(request) : root.editor.control.value;
}

async function submit(onJob) {
  const body = readBody();
  if (body === undefined || byId("run").ariaDisabled === "true") return;
  const sentFrom = root;
  const showIfCurrent = (faults) => root === sentFrom && showFaults(root, faults);
  byId("run").ariaDisabled = "true";
  try {
    const job = await json(selected().kind, { method: "POST", body, headers: { "Content-Type": "application/json" } });
    onJob(job, (error) => error.pointer && showIfCurrent([error]));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    showIfCurrent(error.faults);
  } finally {
    byId("run").ariaDisabled = "false";
  }
}

export async function showCurl(kind, body) {
  byId("curl").value = curlCommand(kind, body);
  byId("curl-status").textContent = "Copy the command below.";
  byId("curl-dialog").showModal();
  byId("curl").select();
  // A browser offers no clipboard to a page that is served over plain HTTP from another machine.
  await navigator.clipboard?.writeText(byId("curl").value).then(
    () => (byId("curl-status").textContent = "Copied to the clipboard."),
    () => {},
  );
}

/** `onJob(job, showError)` is called for each job that the form creates. */
export function startRequestForm(onJob) {
  byId("kind").onchange = byId("reset").onclick = () => root && edit(byId("kind").value);
  byId("as-json").onchange = ({ target }) => {
    const body = readBody();
    if (body === undefined) target.checked = !target.checked;
    else edit(byId("kind").value, JSON.parse(body.trim() || "{}"));
  };
  byId("request").onsubmit = (event) => {
    event.preventDefault();
    submit(onJob);
  };
  byId("request").onkeydown = (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    submit(onJob);
  };
  byId("copy-curl").onclick = () => {
    const body = readBody();
    if (body !== undefined) showCurl(selected().kind, body);
  };
  byId("curl-close").onclick = () => byId("curl-dialog").close();
}
