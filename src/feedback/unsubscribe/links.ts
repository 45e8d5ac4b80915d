// The public side of one-click unsubscribe (RFC 8058). It sets no cookie, makes no redirect, and
// knows nothing but the token in the link.
import { causeOf } from "../../base/problem.js";
import type { LoopParts } from "../reports/ingest.js";
import { tokensOf } from "../tokens.js";
import { page } from "./page.js";
import { isUnsubscribed, unsubscribe } from "./record.js";

/** The form is one short field. This leaves room for multipart boundaries around it. */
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
  // The token is the last part of any path, because a proxy may change the prefix and old links
  // must keep working.
  const token = new URL(request.url).pathname.split("/").at(-1) ?? "";
  const to = (await tokensOf(store.state)).read("unsubscribe", token);
  if (!to) return page("unknown");
  // §3.2: only a POST unsubscribes, because scanners fetch every link in a message.
  if (request.method !== "POST") return page((await isUnsubscribed(to, store)) ? "done" : "ask");
  if (!(await isOneClick(request))) return page("unconfirmed");
  if (await unsubscribe(to, parts)) {
    log.info({ queueId: to.queueId, stream: to.stream, to: to.address }, "unsubscribed");
  }
  return page("done");
}

/**
 * §3.1: the form is `List-Unsubscribe=One-Click`, URL-encoded or as multipart/form-data. Only the
 * body is examined, so that a wrong Content-Type or boundary never keeps someone subscribed.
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
