// A browser can send one form twice: on a double click, and on Back or Reload.
import { hash } from "node:crypto";
import { html } from "hono/html";
import type { ConsoleRoute, PageContext, Redirect, View } from "./page.js";

/**
 * Answers a request. A form that arrives twice is acted on once, and both get the same answer,
 * since the browser shows only the second. `postForm` gives each form that it draws a `formId`.
 */
export async function answerOnce(
  route: ConsoleRoute,
  context: PageContext,
): Promise<View | Redirect> {
  const { fields, csrf, here, memory } = context;
  if (route.method === "GET") return route.answer(context);
  const key = fields.text("formId") && hash("sha256", csrf + here + fields.serialize());
  const pending = (key && memory.answers.get(key)) || Promise.resolve(route.answer(context));
  if (key) memory.answers.set(key, pending);
  const answer = await pending;
  if ("to" in answer) return answer;
  // The script puts this address in the browser's history, so that Back does not repeat the POST.
  const address = answer.address ?? /^\/[\w-]*/.exec(here)?.[0];
  return { ...answer, body: html`${answer.body}<span data-address="${address}" hidden></span>` };
}
