// What the milter would do with a message. It looks up no keys, so it does not say how verifying
// would end, and it answers as if there were no trial.
import { isThisMachine } from "../../config/oauth.js";
import { memoryBody } from "../../message/body.js";
import { ANY_SIZE } from "../../message/limits.js";
import type { Change, MilterMessage } from "../../milter/contract.js";
import { receiveHeader } from "../../signing/spool/receive-header.js";
import { standingOf } from "../milter/clients.js";
import type { FilterContext, Outcome } from "../milter/outcome.js";
import { readHeader } from "../milter/read-header.js";
import { signMessage } from "../milter/sign.js";
import {
  envelopeFor,
  explainRefusal,
  signaturesIn,
  type Explanation,
  type Question,
} from "./explanation.js";

export function explainAsMilter(question: Question, context: FilterContext): Promise<Explanation> {
  return explain(question, context).catch(explainRefusal);
}

async function explain(question: Question, context: FilterContext): Promise<Explanation> {
  const { settings, snapshot } = context;
  const message = await asFromMta(question);
  const standing = standingOf(message, settings);
  const otherwise = settings.mode.includes("verify") ? "verified" : "passed";
  const notSigned = (outcome: Explanation["outcome"], reason: string): Explanation => ({
    outcome,
    reason,
    repairs: [],
    copies: [],
  });
  if (standing === "peer") return notSigned("passed", "the client is in milter.peers");
  if (standing === "outside") {
    return notSigned(
      otherwise,
      "the client has not logged in, and matches none of milter.internal, daemons and macros",
    );
  }
  if (!settings.mode.includes("sign")) return notSigned(otherwise, "milter.mode lacks sign");
  const header = await readHeader(message, snapshot.settings.limits);
  const outcome = await signMessage(message, header, context);
  outcome.dispose?.();
  if (outcome.unsigned?.reason !== "unknown-domain") return explainSigning(message, outcome);
  return notSigned(otherwise, "its From is not at one of your domains");
}

function explainSigning(message: MilterMessage, outcome: Outcome): Explanation {
  const { decision, from, stream, repairs = [], guard, unsigned } = outcome;
  const changes = decision.kind === "accept" ? decision.changes : [];
  const addresses = (kind: Change["kind"]): string[] =>
    changes.flatMap((it) => (it.kind === kind && "address" in it ? it.address : []));
  const deleted = new Set(addresses("deleteRecipient"));
  const recipients = [
    ...message.recipients.filter((it) => !deleted.has(it)),
    ...addresses("addRecipient"),
  ];
  const added = changes.flatMap((it) => (it.kind === "prependField" ? it.field : []));
  const hold = changes.find((it) => it.kind === "quarantine");
  return {
    outcome: hold ? "held" : "accepted",
    reason: hold?.reason,
    from,
    sender: addresses("changeSender")[0] ?? message.sender,
    stream,
    repairs,
    guard,
    unsigned,
    copies: [
      { signatures: signaturesIn(added), recipients: recipients.map((address) => ({ address })) },
    ],
  };
}

/** The limits are left to the milter, which applies them only to mail that it signs or verifies. */
async function asFromMta(question: Question): Promise<MilterMessage> {
  const { client: address, user, macros } = question;
  const { asReceived, rest } = await receiveHeader(memoryBody(question.message).read(), ANY_SIZE);
  const { sender, recipients } = envelopeFor(question, asReceived.header);
  return {
    client: {
      address,
      name: macros?.get("client_name") ?? (isThisMachine(address) ? "localhost" : ""),
    },
    sender,
    recipients: recipients.map((it) => it.address),
    exactHeader: true,
    macro: (name) => (name === "auth_authen" ? user : undefined) ?? macros?.get(name),
    readHeader: async (onField) => asReceived.header.forEach((field) => onField(field)),
    readBody: () => rest,
  };
}
