// Following one job in the result panel, from its progress to its end.

import { Refusal, call, hasEnded, jobEvents, jobPath, json } from "./api.js";
import { button, byId, fill, make, notice, when } from "./dom.js";
import { laidOut } from "./inputs.js";
import { edit, showCurl, summaryOf } from "./request.js";
import { badge, duration, resultOf } from "./result.js";
import { showTab } from "./tabs.js";

const RETRY_MILLISECONDS = 1000;

let watching = new AbortController();

export async function openJob(id) {
  await showJob(await json(jobPath(id)));
}

/** `onError` is told of a job that fails, so that the form can mark the field. */
export async function showJob(submitted, onError) {
  watching.abort();
  const { signal } = (watching = new AbortController());
  history.replaceState(null, "", `#${submitted.id}`);
  showTab("result");
  byId("result").scrollIntoView({ block: "nearest" });
  const status = make("div", { role: "status" });
  const body = make("div");
  fill(byId("result"), status, body);
  const job = hasEnded(submitted) ? submitted : await follow(submitted, status, body, signal);
  if (signal.aborted) return;
  if (body.contains(document.activeElement)) byId("result").focus();
  fill(status, heading(job), job.error && failure(job.error));
  fill(body, job.warnings.map((warning) => notice("warning", warning.message)), job.result && resultOf(job, signal), tools(job));
  if (job.error) onError?.(job.error);
}

function heading(job) {
  const facts = [job.kind, when(job.created_at), duration(job), job.provenance.solver].filter(Boolean);
  return [
    make("div.title", {}, make("h3", {}, summaryOf(job.kind) ?? job.kind), badge(job.state)),
    make("p.help", {}, facts.join(" · ")),
  ];
}

const failure = ({ code, message, pointer }) =>
  notice("error", make("strong", {}, `${code.replaceAll("_", " ")}${pointer ? ` at ${pointer}` : ""}: `), message);

async function follow(job, status, body, signal) {
  const [bar, message] = [make("progress", { max: 1, ariaLabel: "Progress" }), make("span.help")];
  const cancel = button("Cancel", () => call(`${jobPath(job.id)}/cancel`, { method: "POST" }));
  let shown;
  const show = ({ state, fraction, message: text }) => {
    if (state !== shown) fill(status, heading({ ...job, state: (shown = state) }));
    if (fraction > 0) bar.value = fraction;
    message.textContent = fraction > 0 ? `${Math.round(100 * fraction)}%: ${text}` : text;
  };
  fill(body, bar, make("div.bar", {}, message, cancel));
  show({ state: job.state, ...job.progress });
  while (!signal.aborted) {
    try {
      for await (const [name, data] of jobEvents(job.id, signal)) {
        if (name === "job") return data;
        show(data);
      }
    } catch (error) {
      if (error instanceof Refusal && [401, 404].includes(error.status)) throw error;
      message.textContent = "The connection was lost. The job is safe; trying again…";
    }
    await new Promise((resume) => setTimeout(resume, RETRY_MILLISECONDS));
  }
  return job;
}

function tools(job) {
  const request = () => json(`${jobPath(job.id)}/request`);
  const download = (label, name, content) => button(label, async () => {
    const href = URL.createObjectURL(await content());
    make("a", { href, download: `${job.id}-${name}` }).click();
    URL.revokeObjectURL(href);
  });
  const served = (label, name) => download(label, name, async () => (await call(`${jobPath(job.id)}/${name}`)).blob());
  return make(
    "div.buttons",
    {},
    job.result && [served("Download report", "report.html"), served("CSV", "table.csv"), served("SVG", "chart.svg")],
    download("JSON", "job.json", () => new Blob([JSON.stringify(job, null, 2)])),
    button("Edit this request", async () => {
      edit(job.kind, await request());
      byId("kind").focus();
    }),
    button("Show as curl", async () => showCurl(job.kind, laidOut(await request()))),
  );
}
