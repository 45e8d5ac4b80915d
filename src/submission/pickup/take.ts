// Takes one drop file into the queue, or bounces it. Why each message is taken exactly once:
//
// 1. The message, or its bounce, is committed together with a key made from the file's name.
// 2. The file is removed only after that commit, so a crash before it loses nothing.
// 3. After a crash between the two, the key is found, and the file is removed without being sent.
import { open, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { DAY, HOUR, type Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import type { Settings } from "../../config/schema.js";
import type { Body } from "../../message/body.js";
import type { Envelope } from "../../message/envelope.js";
import { Refusal, type SmtpReply } from "../../message/smtp-reply.js";
import { isBare } from "../../signing/addresses/bare-names.js";
import { matchesAddress } from "../../signing/streams.js";
import type { SharedState } from "../../store/state/records.js";
import type { Batch } from "../../store/store.js";
import type { SubmissionService } from "../submission.js";
import { localUser, type LocalUser } from "./local-user.js";
import { openDropped, type Dropped } from "./read-drop.js";

/** Mail that the relay will not take, although its sender was told that it is stored. */
export interface Undeliverable {
  /** Its sender is the address that gets the bounce. */
  readonly envelope: Envelope;
  /** Absent if none of it may leave the relay, because the content guard refused it. */
  readonly message?: Body;
  readonly reply: SmtpReply;
  readonly droppedAt: number;
}

export interface PickupContext {
  readonly settings: () => Settings;
  readonly submissions: SubmissionService;
  /** Commits `once`, together with the bounce if the envelope asks for one. */
  readonly bounce: (mail: Undeliverable, once: Batch["once"]) => Promise<void>;
  readonly loginName: (uid: number) => Promise<string | undefined>;
  readonly state: SharedState;
  readonly clock: Clock;
  readonly log: Log;
}

/** A drop file, and what is remembered between attempts to take it. */
export interface Waiting {
  readonly folder: string;
  readonly id: string;
  /** Whether its recipients have been counted against the user's hourly limit. */
  isCounted?: boolean;
}

type Verdict = "queued" | "refused";

/** The key must outlast any time that the relay is down between steps 1 and 2. */
const KEY_LIFETIME = 365 * DAY;

/** Resolves once the file is dealt with. If it rejects, the file stays, to be tried again. */
export async function take(waiting: Waiting, context: PickupContext): Promise<void> {
  const { folder, id } = waiting;
  const { state } = context;
  const file = join(folder, `${id}.mail`);
  const dropped = await openDropped(file, id);
  const key = `drop:${dropped.record.uid}:${id}`;
  let verdict: string;
  try {
    verdict = (await state.get(key))?.value ?? (await decide(dropped, waiting, key, context));
  } finally {
    await dropped.close();
  }
  if (verdict === "queued") await rm(file, { force: true });
  else await rename(file, join(folder, `${id}.refused`));
  // Once the removal is on disk, the key is needed only by another relay that has the file open.
  const handle = await open(folder);
  await handle.sync().finally(() => handle.close());
  await state.put(key, verdict, { keepFor: HOUR });
}

async function decide(
  dropped: Dropped,
  waiting: Waiting,
  key: string,
  context: PickupContext,
): Promise<Verdict> {
  const { record, message, droppedAt } = dropped;
  const { submissions, clock, log } = context;
  const login = await context.loginName(record.uid);
  const settings = context.settings();
  const user = localUser(record.uid, login, settings);
  const { submitter } = user;
  const envelope = envelopeOf(dropped, user);
  const once = (value: Verdict): Batch["once"] => ({ key, value, keepFor: KEY_LIFETIME });
  try {
    refuseAtOnce(user, envelope, settings, submissions);
    await submissions.checkRoom(Math.min(message.size, settings.limits.messageSize));
    if (!waiting.isCounted) {
      await submissions.admitRecipients(submitter, envelope.recipients.length);
    }
    waiting.isCounted = true;
    const content = message.read();
    await submissions.submit({ submitter, envelope, content, once: () => once("queued") });
    return "queued";
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const { reply, reason } = error;
    if (reply.code < 500 && clock.now() - droppedAt < settings.queue.lifetime) throw error;
    const sender = bounceAddress(envelope.sender, user);
    const returned = reason.startsWith("guard") ? undefined : message;
    const mail = { envelope: { ...envelope, sender }, message: returned, reply, droppedAt };
    await context.bounce(mail, once("refused"));
    const kept = join(waiting.folder, `${waiting.id}.refused`);
    log.warn({ user: submitter.user, reply: error.message, kept }, "local mail refused");
    return "refused";
  }
}

function envelopeOf({ record }: Dropped, user: LocalUser): Envelope {
  const { sender = user.address, recipients, ret, envid } = record;
  const domain = user.address.slice(user.address.lastIndexOf("@"));
  return { sender: isBare(sender) ? sender + domain : sender, recipients, ret, envid };
}

/** Makes the checks that an SMTP listener would have made before DATA. */
function refuseAtOnce(
  { submitter, maySend }: LocalUser,
  { recipients: { length } }: Envelope,
  { limits }: Settings,
  submissions: SubmissionService,
): void {
  const { user, address, quota } = submitter;
  const most = Math.min(limits.recipients, quota?.recipientsPerHour ?? Infinity);
  if (maySend && length <= most) return;
  const refusal = maySend
    ? new Refusal(
        "recipients",
        550,
        "5.5.3",
        `The message has ${length} recipients, and the limit is ${most}`,
      )
    : new Refusal("local-user", 550, "5.7.1", `User ${user} may not send mail (sendmail.users)`);
  submissions.noteRefusal(refusal.reason, { client: address, user, reply: refusal.message });
  throw refusal;
}

/**
 * A bounce quotes the message, so it goes to the envelope sender only if the user may use that
 * address. Otherwise a user who may not send could reach anyone, by naming them as the sender.
 */
function bounceAddress(sender: string, { submitter, maySend, address }: LocalUser): string {
  const isAllowed = submitter.senders?.some((it) => matchesAddress(it, sender)) ?? true;
  return sender === "" || (maySend && isAllowed) ? sender : address;
}
