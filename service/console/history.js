// Past jobs, newest first.

import { json } from "./api.js";
import { blank, button, byId, fill, make, table, when, words } from "./dom.js";
import { badge, duration } from "./result.js";

const PAGE_JOBS = 20;
const STATES = ["queued", "running", "succeeded", "failed", "cancelled"];

export async function showHistory(open) {
  const options = STATES.map((state) => make("option", { value: state }, words(state)));
  const filter = make("select", { ariaLabel: "State" }, make("option", { value: "" }, "Every state"), options);
  const list = make("div");
  const older = button("Show older jobs", () => load(cursor));
  let jobs = [];
  let cursor;

  const row = (job) => [
    button(job.kind, () => open(job.id), "button.link"),
    badge(job.state),
    when(job.created_at),
    duration(job),
    job.warnings.length ? String(job.warnings.length) : "",
  ];

  async function load(after) {
    const state = filter.value;
    const query = new URLSearchParams({ limit: PAGE_JOBS, ...(state && { state }), ...(after && { cursor: after }) });
    const page = await json(`jobs?${query}`);
    if (state !== filter.value || (after && after !== cursor)) return;
    jobs = after ? [...jobs, ...page.items] : page.items;
    cursor = page.next_cursor;
    older.hidden = !cursor;
    const header = ["Analysis", "State", "Submitted", "Took", "Warnings"];
    fill(list, jobs.length
      ? table("Past jobs", header, jobs.map(row), [false, false, false, true, true])
      : blank("No jobs", "Jobs are listed here until they expire, whether the console or a program sent them."));
  }

  older.hidden = true;
  filter.onchange = () => load();
  fill(byId("history"), make("div.bar", {}, filter, button("Refresh", () => load())), list, older);
  await load();
}
