// Calls to the service. Addresses are relative, so the console works behind a path prefix.

const KEY = "tailbound-api-key";

export const session = new EventTarget();
export const apiKey = () => sessionStorage.getItem(KEY) ?? "";
export const setApiKey = (key) => sessionStorage.setItem(KEY, key);

/** `faults` is a list of {pointer, message}. */
export class Refusal extends Error {
  constructor(message, faults, status = 0) {
    super(message);
    this.faults = faults ?? [{ pointer: "", message }];
    this.status = status;
  }
}

export async function call(path, options = {}) {
  const headers = { ...options.headers, ...(apiKey() && { Authorization: `Bearer ${apiKey()}` }) };
  const response = await fetch(`v1/${path}`, { ...options, headers }).catch(() => {
    throw new Refusal("The service did not answer. Is it still running?");
  });
  if (response.ok) return response;
  if (response.status === 401) session.dispatchEvent(new Event("unauthorized"));
  const problem = await response.json().catch(() => ({}));
  const message = problem.detail ?? `The service answered ${response.status}.`;
  throw new Refusal(message, problem.errors, response.status);
}

export const json = async (path, options) => (await call(path, options)).json();

export const jobPath = (id) => `jobs/${encodeURIComponent(id)}`;

export const hasEnded = (job) => !["queued", "running"].includes(job.state);

/** A job's server-sent events, as [name, data]. EventSource could not send the key. */
export async function* jobEvents(id, signal) {
  const response = await call(`${jobPath(id)}/events`, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const events = (pending + chunk.value).split("\n\n");
    pending = events.pop();
    for (const event of events) {
      const found = /^event: (\w+)\ndata: (.*)$/s.exec(event);
      if (found) yield [found[1], JSON.parse(found[2])];
    }
  }
}

/** The command names the key by its environment variable, so that it is safe to share. */
export function curlCommand(kind, body) {
  const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  return [
    `curl ${quote(new URL(`v1/${kind}`, location).href)}`,
    apiKey() && '-H "Authorization: Bearer $TAILBOUND_API_KEY"',
    "-H 'Content-Type: application/json' -H 'Prefer: wait=60'",
    `--data-binary ${quote(body)}`,
  ].filter(Boolean).join(" \\\n  ");
}
