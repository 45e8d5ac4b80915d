// check/alerts/ tells a person when something needs them, and again when it has cleared.
//
//   *-checks.ts   each look at one kind of thing, and say what is wrong with it now
//   register.ts   compares that with the alerts that are open, for all relays on the queue
//   notices.ts    sends each change as webhooks and as mail (mail.ts); digest.ts sums up the week
//
// A check keeps no record of what it has told, and only describes the present. To add a kind, name it
// in base/alerting.ts. Then either give it a check here, or call `Alerting` from the part that knows.
import { randomUUID } from "node:crypto";
import { ALERT_KINDS, type AlertKind, type Condition } from "../../base/alerting.js";
import { MINUTE, repeat, SECOND, type Service } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { wantsAlerts } from "../../config/alerts.js";
import type { AlertContext, Check } from "./context.js";
import { bounceCheck, destinationCheck } from "./delivery-checks.js";
import { sendDigestIfDue } from "./digest.js";
import { sendNotices } from "./notices.js";
import { EMPTY, reconcile, updateRegister } from "./register.js";
import type { Alert, OpenAlert, Register, Sighting } from "./register.js";
import { newSourceCheck, passRateCheck, silenceCheck } from "./report-checks.js";
import { certificateCheck, keyCheck, recordCheck, rotationCheck } from "./signing-checks.js";

const INTERVAL = 10 * SECOND;

function checksFor(context: AlertContext): Partial<Record<AlertKind, Check>> {
  return {
    key: keyCheck(context),
    spf: recordCheck(context, "spf"),
    dmarc: recordCheck(context, "dmarc"),
    rotation: rotationCheck(context),
    certificate: certificateCheck(context),
    upstream: destinationCheck(context, "upstream"),
    destination: destinationCheck(context, "destination"),
    bounces: bounceCheck(context),
    "new-source": newSourceCheck(context),
    "pass-rate": passRateCheck(context),
    "reports-stopped": silenceCheck(context),
  };
}

/** Each kind has a loop of its own, so that one that waits for DNS holds up no other. */
export function startAlerts(context: AlertContext): Service {
  const { snapshot, store, clock, log } = context;
  const loop = (kind: string, interval: number, task: () => Promise<void>): Service => {
    let lastCause: string | undefined;
    const run = async (): Promise<void> => {
      if (wantsAlerts(snapshot().settings)) await task();
      lastCause = undefined;
    };
    return repeat(clock, interval, run, (error) => {
      const cause = causeOf(error);
      if (cause !== lastCause) log.error({ kind, cause }, "cannot check or send alerts");
      lastCause = cause;
    });
  };
  const follow = (kind: Alert["kind"], change: Change): Service =>
    loop(kind, INTERVAL, async () => {
      const { unsent } = await updateRegister(store.state, kind, change);
      await sendNotices(context, kind, unsent);
    });

  const [checks, relayId] = [checksFor(context), randomUUID()];
  const loops = [
    ...ALERT_KINDS.map((kind) => follow(kind, observe(context, relayId, kind, checks[kind]))),
    follow("test", (register) => register),
    loop("digest", MINUTE, () => sendDigestIfDue(context)),
  ];
  return {
    async stop() {
      await Promise.all(loops.map((one) => one.stop()));
    },
  };
}

type Change = (register: Register) => Register | Promise<Register>;

/** Gives a function that takes a look at one kind, and brings its register up to date. */
function observe(context: AlertContext, id: string, kind: AlertKind, check?: Check): Change {
  const { snapshot, raised, clock } = context;
  const look = check ? cached(context, check) : (): Sighting => ({ conditions: [] });
  /** When this relay first saw each present condition that has to last. */
  let since = new Map<string, number>();

  return async (register) => {
    const { alerts, hostname } = snapshot().settings;
    // Ignoring a kind does not mend anything, so its alerts are dropped and not told as cleared.
    if (alerts?.ignore.includes(kind)) return EMPTY;
    const sighting = await look(register.open);
    const conditions = [...sighting.conditions, ...raised.of(kind)];
    const elapsed = clock.monotonic();
    const timed = conditions.filter(({ after }) => after);
    since = new Map(timed.map(({ subject }) => [subject, since.get(subject) ?? elapsed]));
    const hasLasted = ({ subject, after = 0 }: Condition): boolean =>
      elapsed - (since.get(subject) ?? elapsed) >= after;
    const observer = { id, hostname, now: clock.now(), hasLasted };
    return reconcile(register, kind, { ...sighting, conditions }, observer);
  };
}

/** A costly look is repeated only when it is due, or after a reload. */
function cached({ snapshot, clock }: AlertContext, check: Check): Check["look"] {
  let last: { sighting: Sighting; at: number; settings: unknown } | undefined;
  return async (open: readonly OpenAlert[]) => {
    const [{ settings }, at] = [snapshot(), clock.monotonic()];
    if (last?.settings === settings && at - last.at < (check.every ?? 0)) return last.sighting;
    last = { sighting: await check.look(open), at, settings };
    return last.sighting;
  };
}
