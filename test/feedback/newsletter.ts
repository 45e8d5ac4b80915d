// A relay with a newsletter that has opted in to feedback, and receipts that have not.
import { expect } from "vitest";
import { headerValue, parseHeader } from "../../src/message/header.js";
import type { RelayOptions } from "../../src/relay/relay.js";
import { freePort } from "../support/ports.js";
import { letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { temporaryStore } from "../support/store.js";

export const BOB = "bob@example.net";
export const CY = "cy@example.net";
export const NEWS = "news@example.com";
export const REPORTS = "reports@example.com";

export const field = (message: string, name: string) =>
  headerValue(parseHeader(Buffer.from(message)), name);

export const linkIn = (message: string) => field(message, "list-unsubscribe")!.slice(1, -1);

export async function newsletter({ stream = {}, feedback = {} } = {}, options?: RelayOptions) {
  const hop = await scriptedServer();
  const address = `127.0.0.1:${await freePort()}`;
  const home = relayHome(hop.port, {
    streams: { news: { match: { from: NEWS }, unsubscribe: true, ...stream } },
    feedback: {
      listen: { address: "127.0.0.1:0", recipients: REPORTS },
      unsubscribe: { url: `http://${address}/u`, address },
      ...feedback,
    },
  });
  const running = await relayIn(home, options);
  const file = `${home.folder}/data/queue.db`;
  const store = await temporaryStore(
    { visitor: true, clock: options?.clock },
    { engine: "sqlite", file },
  );

  /** Gives the text that each recipient got, once nothing is left in the queue. */
  async function send(to: string[], { from = NEWS, more = "" } = {}) {
    const before = hop.messages.length;
    expect(await submit(running.port, letter(from, more), { from, to })).toMatch(/^250 /);
    await expect.poll(async () => (await store.depth()).queued).toBe(0);
    return Object.fromEntries(
      hop.messages
        .slice(before)
        .flatMap(({ recipients, bytes }) => recipients.map((it) => [it, bytes.toString()])),
    );
  }
  const reportPort = () => running.relay.feedbackAddresses!.reports!.port;

  return {
    ...running,
    hop,
    home,
    store,
    send,
    reportPort,
    /** Mails a report to the feedback listener, and gives it as it is then listed. */
    mailIn: async (report: string) => {
      const earlier = (await store.reports({}, { limit: 100 })).entries.map(({ id }) => id);
      expect(await submit(reportPort(), report, { from: "", to: [REPORTS] })).toMatch(/^250 /);
      const { entries } = await store.reports({}, { limit: 100 });
      return entries.find(({ id }) => !earlier.includes(id));
    },
    suppressed: async () =>
      (await store.suppressions.list({}, { limit: 100 })).entries.map(
        ({ address, reason }) => `${address} ${reason}`,
      ),
  };
}
