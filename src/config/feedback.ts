// Where reports about our mail come in, and where its unsubscribe links lead.
import type { z } from "zod";
import { MINUTE } from "../base/clock.js";
import { srsSchemes, type ForwardingSettings } from "./forwarding.js";
import { imapSchema } from "./imap.js";
import { tlsSchema } from "./listen.js";
import { network } from "./network.js";
import { isThisMachine } from "./oauth.js";
import type { Stream } from "./streams.js";
import { duration, endpoint, list, mailAddress, scalar, section } from "./values.js";

/** With the longest token, List-Unsubscribe must still fit in one line of 998 bytes. */
const LONGEST_URL = 200;

/** RFC 8058 §3.1 requires HTTPS. Plain HTTP is allowed only for a trial on this machine. */
const publicUrl = scalar(
  `an https:// address of at most ${LONGEST_URL} characters with no login, ? or #, such as https://mail.example.com/unsubscribe`,
  (value) => {
    if (!URL.canParse(value) || /[?#]/.test(value)) return undefined;
    const { protocol, hostname, username, password, href } = new URL(value);
    const trial = protocol === "http:" && isThisMachine(hostname);
    const usable = (protocol === "https:" || trial) && username + password === "";
    return usable && href.length <= LONGEST_URL ? href.replace(/\/?$/, "/") : undefined;
  },
);

const unsubscribe = section({
  /** The public URL, ending in a slash. An unsubscribe link is this URL followed by a token. */
  url: publicUrl,
  /** The name by which recipients know the operator, shown on the page. */
  name: scalar("a name of at most 100 characters on one line, such as Example Shop", (value) =>
    /^\P{Cc}{1,100}$/u.test(value.trim()) ? value.trim() : undefined,
  ).optional(),
  /** Where to listen. Leave it out if another relay on the same queue answers the links. */
  address: endpoint.optional(),
  tls: tlsSchema
    .refine(({ clientCa }) => clientCa === undefined, {
      path: ["clientCa"],
      error: "is for the SMTP listeners. Recipients have no certificate",
    })
    .optional(),
});

const listen = section({
  address: endpoint,
  /** The addresses that accept reports, in lower case. Mail for any other is refused. */
  recipients: list(mailAddress.transform((address) => address.toLowerCase())).default([]),
  proxies: list(network).default([]),
});

export const feedbackSchema = section({
  listen: listen.optional(),
  imap: imapSchema.optional(),
  poll: duration.default(MINUTE),
  unsubscribe: unsubscribe.optional(),
}).prefault({});

export type FeedbackSettings = z.output<typeof feedbackSchema>;

/** Refuses a listener that would take no mail, and unsubscribe links that have no URL. */
export function checkFeedback(
  {
    streams,
    feedback,
    forwarding,
    domains,
    directory,
  }: {
    domains: ReadonlyMap<string, { returnPath?: string }>;
    directory?: { returnPath?: string };
    streams: readonly Stream[];
    feedback: FeedbackSettings;
    forwarding?: ForwardingSettings;
  },
  complain: (path: string[], message: string) => void,
): void {
  if (
    feedback.listen?.recipients.length === 0 &&
    ![directory, ...domains.values()].some((it) => it?.returnPath) &&
    srsSchemes({ forwarding, streams }).length === 0
  ) {
    complain(["feedback", "listen", "recipients"], "must name an address that reports are sent to");
  }
  for (const { name } of streams.filter((it) => it.unsubscribe && !feedback.unsubscribe)) {
    const message = "needs feedback.unsubscribe.url, the address that its links lead to";
    complain(["streams", name, "unsubscribe"], message);
  }
}
