// The scheduler on a real store and a fake clock, with a transport that does what the test says.
import { expect, onTestFinished } from "vitest";
import { MINUTE } from "../../src/base/clock.js";
import { bouncesSchema } from "../../src/config/bounces.js";
import type { RecipientResult } from "../../src/delivery/agents/agent.js";
import type { DeliveryOptions } from "../../src/delivery/delivery-options.js";
import type { Shaping } from "../../src/delivery/presets.js";
import { startDelivery } from "../../src/delivery/scheduler/scheduler.js";
import type { Dsn } from "../../src/message/dsn.js";
import { reply, type SmtpReply } from "../../src/message/smtp-reply.js";
import type { OutgoingMessage } from "../../src/smtp/client/transaction.js";
import type { Store } from "../../src/store/store.js";
import { fakeClock } from "./fake-clock.js";
import { recordingLog } from "./recording-log.js";
import { newMessage, temporaryStore } from "./store.js";

export const OK = reply(250, "2.0.0", "Queued");
export const LATER = reply(451, "4.7.1", "Greylisted");
export const UNKNOWN = reply(550, "5.1.1", "No such user");
export const UNREACHABLE = reply(421, "4.4.1", "The connection was refused");

/** The next hop gives every recipient this reply. */
export function answer({ envelope }: OutgoingMessage, given: SmtpReply = OK): RecipientResult[] {
  const kind = given.code < 400 ? "accepted" : given.code < 500 ? "deferred" : "refused";
  return envelope.recipients.map(() => ({
    kind,
    reply: given,
    remote: true,
    peer: "mx.example.net:25",
  }));
}

export function failure(
  outgoing: OutgoingMessage,
  kind: any = "down",
  given = UNREACHABLE,
): RecipientResult[] {
  const fault = { kind, reply: given };
  return outgoing.envelope.recipients.map(() => ({
    kind: "deferred",
    reply: given,
    remote: false,
    failure: fault,
  }));
}

/** A promise that the test resolves when it chooses. */
export function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

interface Sent {
  destination: string;
  to: string;
  at: number;
  outgoing: OutgoingMessage;
}

/** A recipient's destination is its domain. */
export async function deliveryRig() {
  const clock = fakeClock();
  const store = await temporaryStore({ clock });
  const closing = gate();
  const rig = {
    clock,
    store,
    log: recordingLog(),
    settings: {
      hostname: "relay.example.com",
      retry: [MINUTE, 5 * MINUTE, 15 * MINUTE],
      bounces: bouncesSchema.parse(undefined),
      priorityOf: (stream: string): number => (stream === "receipts" ? 1 : 0),
    },
    shaping: { connections: 4, messagesPerConnection: 100 } as Shaping,
    place: (recipient: string) => recipient.split("@")[1],
    respond: (
      outgoing: OutgoingMessage,
      _to: string,
    ): RecipientResult[] | Promise<RecipientResult[]> => answer(outgoing),
    canSign: true,
    sent: [] as Sent[],
    sentTo: (domain: string) => rig.sent.filter(({ destination }) => destination === domain),
    reports: [] as Dsn[],
    outcomes: [] as any[],
    count: (kind: string) => rig.outcomes.filter((outcome) => outcome.kind === kind).length,
    logged: (text: string) => rig.log.lines.filter(({ msg }) => msg.includes(text)),

    mail(address: string, changes: Parameters<typeof newMessage>[0] = {}) {
      const recipients = [{ address, destination: rig.place(address) }];
      return newMessage({ acceptedAt: clock.now(), recipients, ...changes });
    },
    /** Writes mail straight to the store, as another process would. */
    queue(count: number, domain: string, changes?: Parameters<typeof newMessage>[0]) {
      const messages = Array.from({ length: count }, (_, n) => rig.mail(`${n}@${domain}`, changes));
      return store.commit({ messages });
    },
    /** Lets the store answer all that it has been asked, and all that follows from that. */
    async settle() {
      for (let turn = 0; turn < 3 || asked > 0; turn++) await store.state.get("none");
    },
    /** Moves the clock in steps, letting the work of each step finish. */
    async pass(span: number, step = 250) {
      await rig.settle();
      for (let left = span; left > 0; left -= step) {
        await clock.advance(Math.min(step, left));
        await rig.settle();
      }
    },
    async start(changes: Partial<DeliveryOptions> = {}) {
      const delivery = startDelivery({
        store: counted(changes.store ?? store),
        transport,
        clock,
        log: rig.log,
        random: () => 0,
        settings: () => rig.settings,
        prepareReport,
        observe: (message, { address }, outcome, remote) =>
          rig.outcomes.push({ ...outcome, id: message.id, address, remote }),
        consequences: changes.consequences,
      });
      onTestFinished(async () => {
        let stopped = false;
        void delivery.stop().then(() => (stopped = true));
        await expect.poll(() => clock.advance(5000).then(() => stopped)).toBe(true);
      });
      await rig.settle();
      return delivery;
    },
  };

  let asked = 0;
  const counting =
    (call: any) =>
    (...args: unknown[]) => {
      asked += 1;
      return call(...args).finally(() => setImmediate(() => (asked -= 1)));
    };
  const counted = (inner: any): Store => ({
    ...inner,
    commit: counting(inner.commit),
    claim: counting(inner.claim),
    scheduledQueues: counting(inner.scheduledQueues),
    searchQueue: counting(inner.searchQueue),
    renew: counting(inner.renew),
    state: { ...inner.state, spend: counting(inner.state.spend) },
  });

  const transport = {
    place: ({ recipient }) => ({
      destination: rig.place(recipient),
      rewrites: [],
      oneSignature: false,
    }),
    shaping: () => rig.shaping,
    agentFor: (destination: string) => ({
      async deliver(outgoing: OutgoingMessage) {
        const to = outgoing.envelope.recipients[0].address;
        rig.sent.push({ destination, to, at: clock.monotonic(), outgoing });
        const cut = closing.opened.then(() => failure(outgoing));
        return Promise.race([rig.respond(outgoing, to), cut]);
      },
    }),
    close: async () => closing.open(),
  };

  async function prepareReport(report: Dsn) {
    if (!rig.canSign) throw new Error("keys/example.com/s1.pem holds a public key");
    rig.reports.push(report);
    const { reportOn, envelope, content } = report;
    return [rig.mail(envelope.recipients[0].address, { sender: "", reportOn, body: content })];
  }

  return rig;
}
