// A transport under test, built from settings as a user writes them.
import { connect } from "node:net";
import { onTestFinished } from "vitest";
import { z } from "zod";
import * as config from "../../src/config/upstream.js";
import { attemptOf } from "../../src/delivery/attempt.js";
import { createTransport } from "../../src/delivery/routing/create-transport.js";
import { memoryBody } from "../../src/message/body.js";
import { formatReply } from "../../src/message/smtp-reply.js";
import { fakeClock } from "./fake-clock.js";
import { recordingLog } from "./recording-log.js";

const schema = z.object({
  hostname: z.string().default("relay.example.com"),
  upstream: config.upstreamSchema,
  routes: config.routesSchema,
  shaping: config.shapingSchema,
  direct: config.directSchema,
  bounceRoute: z.string().optional(),
});

export const transportSettings = (written: object) => schema.parse(written);

export const HEADER = "From: ann@example.com\r\nSubject: Hello\r\n\r\n";

export function outgoing(to: (string | object)[] = ["bob@b.test"], more: any = {}) {
  const { sender = "ann@example.com", text = "Hi\r\n", ret, envid, ...rest } = more;
  const recipients = to.map((each) => (typeof each === "string" ? { address: each } : each));
  return {
    envelope: { sender, recipients, ret, envid },
    header: Buffer.from(HEADER),
    body: memoryBody(Buffer.from(text)),
    eightBit: false,
    utf8Header: false,
    mayFinish: () => true,
    ...rest,
  };
}

/** As much of the shared state as the transport uses. */
export function plainState() {
  const values = new Map<string, string>();
  return {
    values,
    get: async (key: string) => (values.has(key) ? { value: values.get(key)! } : undefined),
    put: async (key: string, value: string) => Boolean(values.set(key, value)),
  };
}

const noDns = async () => ({ kind: "failed", cause: "this test has no DNS" });

export const deadResolver: any = { txt: noDns, mx: noDns, a: noDns, aaaa: noDns };

/** Whatever goes wrong in a test, it dials nothing but loopback. */
function dialLoopback(target: { host: string; port: number }) {
  if (!/^127\.|^::1$|^::ffff:127\./.test(target.host))
    throw new Error(`would have dialled ${target.host}`);
  return connect(target);
}

/** Closed when the running test ends. */
export function testTransport(written: object, options: any = {}) {
  const { clock = fakeClock(), state = plainState(), resolver = deadResolver } = options;
  const log = recordingLog();
  const settings = transportSettings(written);
  const dial = options.dial ?? dialLoopback;
  const transport = createTransport({ settings, resolver, state, clock, log, dial });
  onTestFinished(() => transport.close());

  /** Sends to where the first recipient is placed. */
  async function send(to?: (string | object)[], more?: object) {
    const mail = outgoing(to, more);
    const recipient = mail.envelope.recipients[0].address;
    const routable = { recipient, from: "ann@example.com", stream: "", report: false };
    const agent = transport.agentFor(transport.place(routable).destination);
    const attempt = attemptOf(await agent.deliver(mail, mail.envelope.recipients));
    const kinds = attempt.results.map(({ kind }) => kind);
    return { ...attempt, kinds, replies: attempt.results.map(({ reply }) => formatReply(reply)) };
  }
  return { transport, send, clock, log, state };
}
