// Before a stream's mail is signed, finds its suppressed recipients and makes the feedback and
// unsubscribe fields for each copy.
import { makeField } from "../message/field.js";
import { headerValue, type Header, type HeaderField } from "../message/header.js";
import { TOKEN_FIELDS, type Personal, type Personalise } from "../signing/personalisation.js";
import { isSameAddress, tokenIn } from "./reports/tie.js";
import type { StoreViews } from "./store-views.js";
import { whySuppressed } from "./suppression/look-up.js";
import { tokensOf, type Addressee } from "./tokens.js";

const ONE_CLICK = "List-Unsubscribe=One-Click";

export async function personalise(
  { stream, tenant, returnPath, envelope, header: given, settings }: Parameters<Personalise>[0],
  store: StoreViews,
): Promise<Personal> {
  const addresses = envelope.recipients.map(({ address }) => address);
  const isMisplaced = await misplacedTokens(given, addresses, store);
  // If the sender wrote the field, it is kept, because it leads to the sender's own list or
  // statistics.
  const lacks = (name: string): boolean =>
    !given.some((field) => field.name === name && !isMisplaced(field));
  const link =
    stream?.unsubscribe && lacks("list-unsubscribe") && settings.feedback.unsubscribe?.url;
  const oneClick = link && headerValue(given, "list-unsubscribe-post") !== ONE_CLICK;
  const feedbackId = lacks("feedback-id") && stream?.feedbackId;
  const cfbl = lacks("cfbl-address") && stream?.cfblAddress;
  const shared = [
    oneClick && makeField("List-Unsubscribe-Post", ONE_CLICK),
    feedbackId && makeField("Feedback-ID", feedbackId),
    cfbl && makeField("CFBL-Address", `${cfbl}; report=arf`),
  ].flatMap((field) => field || []);
  const suppresses = stream?.suppress || tenant;
  if (!suppresses && !returnPath) return { shared, isMisplaced, suppressed: new Map() };

  const tokens = await tokensOf(store.state);
  const scope = { stream: stream?.name ?? "", tenant };
  const tokenInCfbl = cfbl && lacks("cfbl-feedback-id");
  return {
    shared,
    isMisplaced,
    suppressed: suppresses ? await reasons(addresses, scope, store) : new Map(),
    senderFor: returnPath === undefined ? undefined : (id) => tokens.returnPath(id, returnPath),
    fieldsFor(queueId, address) {
      const to = { queueId, ...scope, address };
      const token = inPieces(tokens.make("report", to));
      return [
        makeField("X-Sealpost-Token", token),
        ...(tokenInCfbl ? [makeField("CFBL-Feedback-ID", token)] : []),
        ...(link
          ? [makeField("List-Unsubscribe", `<${link}${tokens.make("unsubscribe", to)}>`)]
          : []),
      ];
    },
  };
}

/**
 * Finds our own tokens in submitted mail that must be removed. One comes back when a recipient
 * forwards a message through this relay, or a client copies it. A bounce from someone else would
 * then suppress the address in the token, so it may stay only on mail to that address alone. Other
 * relays' tokens are ignored.
 */
async function misplacedTokens(
  header: Header,
  addresses: readonly string[],
  store: StoreViews,
): Promise<Personal["isMisplaced"]> {
  const holdsToken = ({ name }: HeaderField): boolean => TOKEN_FIELDS.includes(name);
  if (!header.some(holdsToken)) return () => false;
  const tokens = await tokensOf(store.state);
  return (field) => {
    const to = holdsToken(field) ? tokens.read("report", tokenIn(field)) : undefined;
    return to !== undefined && !addresses.every((address) => isSameAddress(address, to.address));
  };
}

/**
 * Splits a token so that it folds into short lines. A later server might refold a long one, and
 * break the signature.
 */
function inPieces(token: string): string {
  return token.replace(/.{56}(?=.)/g, "$& ");
}

async function reasons(
  addresses: readonly string[],
  scope: Pick<Addressee, "stream" | "tenant">,
  store: StoreViews,
): Promise<Map<string, string>> {
  const found = await whySuppressed(addresses, scope, store.suppressions);
  const why = new Map<string, string>();
  for (const [index, address] of addresses.entries()) {
    const reason = found[index];
    if (reason !== undefined) why.set(address, reason);
  }
  return why;
}
