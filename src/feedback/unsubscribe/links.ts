// The public side of one-click unsubscribe (RFC 8058). It sets no cookie, makes no redirect, and
// knows nothing but the token in the link.
import { causeOf } from "../../base/problem.js";
import type { LoopParts } from "../reports/ingest.js";
import { tokensOf } from "../tokens.js";
import { languageFor, type PageName } from "./languages.js";
import { page } from "./page.js";
import { isUnsubscribed, unsubscribe } from "./record.js";

/** The form is one short field. This leaves room for multipart boundaries around it. */
const LONGEST_FORM = 8192;
const METHODS = ["GET", "HEAD", "POST"];

export async function answerLink(
  request: Request,
  parts: LoopParts,
  operator?: string,
): Promise<Response> {
  if (!METHODS.includes(request.method)) {
    return new Response(null, { status: 405, headers: { allow: METHODS.join(", ") } });
  }
  const name = await answer(request, parts).catch((error: unknown): PageName => {
    parts.log.error({ cause: causeOf(error) }, "cannot answer an unsubscribe link");
    return "unavailable";
  });
  return page(name, languageFor(request.headers.get("accept-language")), operator);
}

/**
 * The token is the last part of any path, because a proxy may change the prefix and old links must
 * keep working. A link that was copied out of a sentence or a header may end in punctuation.
 */
function tokenIn(url: string): string {
  const parts = new URL(url).pathname.replace(/%(?:3E|20|22)/gi, "/").split(/[/.,;:!)\]']/);
  return parts.findLast((part) => part !== "") ?? "";
}

async function answer(request: Request, parts: LoopParts): Promise<PageName> {
  const { store, log } = parts;
  const to = (await tokensOf(store.state)).read("unsubscribe", tokenIn(request.url));
  if (!to) return "unknown";
  // §3.2: only a POST unsubscribes, because scanners fetch every link in a message.
  if (request.method !== "POST") return (await isUnsubscribed(to, store)) ? "done" : "ask";
  if (!(await isOneClick(request))) return "unconfirmed";
  if (await unsubscribe(to, parts)) {
    log.info({ queueId: to.queueId, stream: to.stream, to: to.address }, "unsubscribed");
  }
  return "done";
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
