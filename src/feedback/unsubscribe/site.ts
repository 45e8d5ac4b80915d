// The public side of one-click unsubscribe (RFC 8058). It sets no cookie, makes no redirect, and
// knows nothing but the token in the link.
import { causeOf } from "../../base/problem.js";
import type { LoopParts } from "../reports/ingest.js";
import { tokensOf } from "../tokens.js";
import { page } from "./page.js";
import { isUnsubscribed, unsubscribe } from "./record.js";

/** One short field, with room for a multipart's wrapping. */
const LONGEST_FORM = 8192;
const METHODS = ["GET", "HEAD", "POST"];

export async function answerLink(request: Request, parts: LoopParts): Promise<Response> {
  if (!METHODS.includes(request.method)) {
    return new Response(null, { status: 405, headers: { allow: METHODS.join(", ") } });
  }
  try {
    return await answer(request, parts);
  } catch (error) {
    parts.log.error({ cause: causeOf(error) }, "cannot answer an unsubscribe link");
    return page("unavailable");
  }
}

async function answer(request: Request, parts: LoopParts): Promise<Response> {
  const { store, log } = parts;
  // Whatever leads up to it, since a proxy may add to the path or strip it, and old links live on.
  const token = new URL(request.url).pathname.split("/").at(-1) ?? "";
  const to = (await tokensOf(store.state)).read("unsubscribe", token);
  if (!to) return page("unknown");
  // §3.2: scanners fetch every link in a message, so only a POST says what its reader wants.
  if (request.method !== "POST") return page((await isUnsubscribed(to, store)) ? "done" : "ask");
  if (!(await isOneClick(request))) return page("unconfirmed");
  if (await unsubscribe(to, parts)) {
    log.info({ queueId: to.queueId, stream: to.stream, to: to.address }, "unsubscribed");
  }
  return page("done");
}

/**
 * §3.1: the form is `List-Unsubscribe=One-Click`, URL-encoded or as multipart/form-data. A wish to
 * stop is not refused over a wrong Content-Type or boundary, so the bytes alone are looked at.
 */
async function isOneClick({ body }: Request): Promise<boolean> {
  let form = "";
  try {
    for await (const chunk of body ?? []) {
      form += Buffer.from(chunk as Uint8Array).toString("latin1");
      if (form.length > LONGEST_FORM) return false;
    }
  } catch {
    // The client left before it had finished.
    return false;
  }
  return /List-Unsubscribe(?:=|.{0,200}?\n)One-Click/is.test(form);
}
