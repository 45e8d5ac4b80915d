// The milter as a way in. It queues nothing: the MTA keeps the message, and is told how to change it.
//
//   a peer's mail                        is passed as it is
//   an internal client's, from our domain   is repaired, screened and signed (sign.ts)
//   any other                            is verified if `mode` says so (verify.ts), or else passed
//
// A fault while signing is a temporary failure, so the client keeps the message. In a trial all the
// work is done, and the MTA is then told to change nothing.
import type { Clock, Service } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import type { MilterAddress, MilterSettings } from "../../config/milter.js";
import { resolverLookup } from "../../dns/key-lookup.js";
import type { Resolver } from "../../dns/resolver.js";
import { Refusal } from "../../message/smtp-reply.js";
import { NotPermitted, type MilterHandler, type MilterMessage } from "../../milter/contract.js";
import { Abandoned } from "../../milter/packets.js";
import { ProtocolError } from "../../milter/protocol.js";
import { MilterServer } from "../../milter/server.js";
import type { GuardedSnapshot } from "../../signing/guarded-snapshot.js";
import { Spools } from "../../signing/spool/spool.js";
import { refusalFor } from "../refusals.js";
import { standingOf } from "./clients.js";
import { refused, UNCHANGED, type FilterContext, type Outcome } from "./outcome.js";
import { readHeader, type ReadHeader } from "./read-header.js";
import { Reporter, type MilterObserver } from "./reporter.js";
import { claimedDomain, signMessage } from "./sign.js";
import { differencesOf, signaturesJustMade } from "./trial.js";
import { afterFault, verifyMessage } from "./verify.js";

export interface Milter extends Service {
  readonly address: MilterAddress;
  /** Resolves once every message that has begun is over, and with it the use of its snapshot. */
  settled(): Promise<void>;
}

interface MilterContext {
  readonly snapshot: () => GuardedSnapshot;
  readonly settings: () => MilterSettings;
  readonly resolver: Resolver;
  readonly clock: Clock;
  readonly log: Log;
  readonly observer?: MilterObserver;
}

type Respond = Parameters<MilterHandler>[1];

export async function startMilter(context: MilterContext): Promise<Milter> {
  const { snapshot, settings, clock } = context;
  const reporter = new Reporter(context.log, clock, context.observer);
  const spools = new Spools(snapshot().settings.data);
  const lookup = resolverLookup(context.resolver);
  const inFlight = new Set<Promise<void>>();
  const isAlone = (): boolean => inFlight.size <= 1;

  const handler: MilterHandler = async (message, respond) => {
    const current = { snapshot: snapshot(), settings: settings(), spools, lookup, clock, isAlone };
    const work = (current.settings.trial ? runTrial : filter)(message, respond, current, reporter);
    inFlight.add(work);
    try {
      await work;
    } finally {
      inFlight.delete(work);
    }
  };
  const server = new MilterServer({
    settings,
    handler,
    clock,
    mostConnections: () => snapshot().settings.limits.connections,
    onClosed: (reason, cause, mta) => reporter.closed(reason, cause, mta),
  });
  await server.listen();
  return {
    address: server.address,
    async settled() {
      await Promise.allSettled(inFlight);
    },
    stop: () => server.stop(),
  };
}

async function filter(
  message: MilterMessage,
  respond: Respond,
  context: FilterContext,
  reporter: Reporter,
): Promise<void> {
  const header = await readHeader(message, context.snapshot.settings.limits);
  const outcome = await decide(message, header, context);
  try {
    await respond(outcome.decision);
    reporter.decided(message, outcome);
  } catch (error) {
    if (!(error instanceof NotPermitted)) throw error;
    const failure = refused(refusalOf(error));
    await respond(failure.decision);
    reporter.decided(message, failure);
  } finally {
    outcome.dispose?.();
  }
}

async function runTrial(
  message: MilterMessage,
  respond: Respond,
  context: FilterContext,
  reporter: Reporter,
): Promise<void> {
  const { snapshot, settings, clock } = context;
  const header = await readHeader(message, snapshot.settings.limits);
  const outcome = await decide(message, header, context);
  outcome.dispose?.();
  const isInternal = standingOf(message, settings) === "internal";
  const theirs = await signaturesJustMade(header.fields, isInternal, snapshot, clock.now()).catch(
    // The directory cannot answer, which must not put off mail in a trial.
    () => [],
  );
  await respond(UNCHANGED);
  reporter.tried(message, outcome, differencesOf(outcome, theirs, header.fields));
}

/** Rejects only if the MTA has gone, or has broken the protocol. */
async function decide(
  message: MilterMessage,
  header: ReadHeader,
  context: FilterContext,
): Promise<Outcome> {
  const { settings } = context;
  const standing = standingOf(message, settings);
  let outcome: Outcome = { decision: UNCHANGED };
  if (standing === "peer") return outcome;
  if (standing === "internal" && settings.mode.includes("sign")) {
    try {
      outcome = await signMessage(message, header, context);
    } catch (error) {
      if (endsMessage(error)) throw error;
      return refused(refusalOf(error));
    }
    if (outcome.unsigned?.reason !== "unknown-domain") return outcome;
  } else if (settings.mode.includes("sign")) {
    outcome = { ...outcome, claimed: await claimedDomain(header.fields, context) };
  }
  if (!settings.mode.includes("verify")) return outcome;
  try {
    return { ...outcome, ...(await verifyMessage(message, header, context)) };
  } catch (error) {
    if (endsMessage(error)) throw error;
    return afterFault(header, settings, error);
  }
}

function endsMessage(error: unknown): boolean {
  return error instanceof Abandoned || error instanceof ProtocolError;
}

/** As for the relay, except that an unknown fault is not one of storage: the milter stores nothing. */
function refusalOf(error: unknown): Refusal {
  const refusal = refusalFor(error);
  if (refusal.reason !== "storage") return refusal;
  const text = "The message could not be signed. Try again later";
  return Object.assign(new Refusal("internal", 451, "4.3.0", text), { cause: error });
}
