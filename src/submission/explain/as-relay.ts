// What the relay would do with a message: everything up to the commit, which is left out.
import { Problem } from "../../base/problem.js";
import { formatEndpoint } from "../../config/values.js";
import { memoryBody } from "../../message/body.js";
import type { Header } from "../../message/header.js";
import { ANY_SIZE } from "../../message/limits.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { GuardedSnapshot } from "../../signing/guarded-snapshot.js";
import { receiveHeader } from "../../signing/spool/receive-header.js";
import type { Submitter } from "../../signing/submitter.js";
import type { NewMessage } from "../../store/queue/records.js";
import { Access } from "../access/access.js";
import { prepare, type PrepareContext } from "../prepare.js";
import {
  envelopeFor,
  explainRefusal,
  signaturesIn,
  type ExplainedCopy,
  type Explanation,
  type Question,
} from "./explanation.js";

export function explainAsRelay(question: Question, context: PrepareContext): Promise<Explanation> {
  return explain(question, context).catch(explainRefusal);
}

async function explain(question: Question, context: PrepareContext): Promise<Explanation> {
  const { limits } = context.snapshot.settings;
  const submitter = await submitterFor(question, context.snapshot);
  const body = memoryBody(question.message);
  const envelope = envelopeFor(
    question,
    (await receiveHeader(body.read(), limits)).asReceived.header,
  );
  if (envelope.recipients.length === 0) {
    throw new Problem("The message has no address in To, Cc or Bcc. Name a recipient with --to.");
  }
  if (envelope.recipients.length > limits.recipients) {
    const text = `Too many recipients; a message may have ${limits.recipients} (limits.recipients)`;
    throw new Refusal("recipients", 452, "4.5.3", text);
  }
  const prepared = await prepare({ submitter, envelope, content: body.read() }, context);
  prepared.dispose();
  const { messages, repairs, guard, unsigned } = prepared;
  const [first] = messages;
  const held = messages.flatMap((it) => it.recipients).find(({ state }) => state === "held");
  return {
    outcome: held ? "held" : "accepted",
    reason: held?.reason,
    from: first?.from,
    sender: first?.sender,
    stream: first?.stream || undefined,
    repairs,
    guard,
    unsigned,
    copies: await Promise.all(messages.map(explainCopy)),
  };
}

async function submitterFor(
  { client: address, user, listener: wanted }: Question,
  { settings, directory }: GuardedSnapshot,
): Promise<Submitter> {
  const names = settings.listen.map((it) => it.name ?? formatEndpoint(it.address));
  const listener = wanted ?? names[0] ?? "";
  if (wanted !== undefined && !names.includes(wanted)) {
    throw new Problem(
      `There is no listener named ${wanted}. The settings have ${names.join(", ") || "none"}.`,
    );
  }
  const rights =
    user === undefined
      ? new Access(settings.access, undefined).ofNetwork(address)
      : (await directory.user(user))?.rights;
  if (rights) return { address, listener, protocol: "ESMTP", ...rights };
  if (user !== undefined) {
    throw new Refusal("login", 535, "5.7.8", `${user} is not in access.users`);
  }
  const cause = `${address} is not in access.networks`;
  const takesUsers = settings.access.users.size > 0 || settings.directory !== undefined;
  throw takesUsers
    ? new Refusal("network", 530, "5.7.0", `${cause}; log in first`)
    : new Refusal("network", 554, "5.7.1", cause);
}

async function explainCopy({ header, signatures, recipients }: NewMessage): Promise<ExplainedCopy> {
  const fields: Header = (await receiveHeader(memoryBody(header).read(), ANY_SIZE)).header;
  return {
    // Our signatures are the first fields. Any below them came with the message.
    signatures: signaturesIn(fields.slice(0, signatures.length)),
    recipients: recipients.map(({ address, destination, state, reason }) => ({
      address,
      destination,
      state,
      reason,
    })),
  };
}
