// A field: an editor with its label, its help and the place for its error.

import { make, newId, say } from "./dom.js";
import { Mistyped } from "./inputs.js";

/** Descriptions mark names of fields with backticks. */
export const helpText = (text) =>
  text.split("`").map((piece, at) => (at % 2 ? make("code", {}, piece) : piece));

export function field(label, editor, help) {
  const [id, labelId, helpId, errorId] = [newId(), newId(), newId(), newId()];
  const error = make("p.field-error", { id: errorId, hidden: true });
  const element = make(
    label ? "div.field.labelled" : "div.field",
    {},
    label && make("label", { id: labelId, htmlFor: id }, label),
    error,
    help && make("p.help", { id: helpId }, helpText(help)),
    editor.element,
  );
  editor.control.id = id;
  if (label) editor.control.setAttribute("aria-labelledby", labelId);
  editor.control.setAttribute("aria-describedby", help ? `${helpId} ${errorId}` : errorId);

  function reject(message) {
    say(error, `${error.textContent} ${message.charAt(0).toUpperCase()}${message.slice(1)}`.trim());
    editor.control.setAttribute("aria-invalid", "true");
    for (let fold = element; (fold = fold.parentElement?.closest("details")); ) fold.open = true;
  }

  function read() {
    try {
      return editor.read();
    } catch (problem) {
      if (!(problem instanceof Mistyped)) throw problem;
      reject(problem.message);
      return undefined;
    }
  }

  return { element, editor, read, reject };
}

export function clearErrors(root) {
  for (const error of root.querySelectorAll(".field-error")) say(error, "");
  for (const control of root.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
}

/** Moves the keyboard to the first field with an error, and says whether there is one. */
export function focusError(root) {
  const control = root.querySelector("[aria-invalid]");
  const target = control?.matches("div") ? control.querySelector("input, select, textarea, button") : control;
  target?.focus({ preventScroll: true });
  root.querySelector(".field-error:not([hidden])")?.scrollIntoView({ block: "center" });
  return Boolean(control);
}

/** Shows each fault at the deepest field that its JSON pointer reaches. */
export function showFaults(root, faults) {
  for (const { pointer, message } of faults) {
    const steps = (pointer ?? "").split("/").slice(1).map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
    let reached = root;
    for (let next; steps.length && (next = reached.editor.part?.(steps[0])); steps.shift()) reached = next;
    const place = steps.map((step) => (/^\d+$/.test(step) ? `entry ${Number(step) + 1}` : step)).join(", ");
    reached.reject(place ? `${place}: ${message}` : message);
  }
  focusError(root.element);
}
