import type { RecipientState } from "../store/queue/records.js";
import type { StoreViews } from "./store-views.js";
import type { Fact } from "./suppression/fact.js";
import type { Addressee } from "./tokens.js";

type Remembered = Pick<Fact, "message" | "position"> & { readonly state?: RecipientState };

/** Looks up the message that a token names. Finds nothing once it is older than `queue.history`. */
export async function copyInHistory(to: Addressee, store: StoreViews): Promise<Remembered> {
  const { messages } = await store.trace(to.queueId, { limit: 1 });
  const message = messages.find(({ id }) => id === to.queueId);
  const recipient = message?.recipients.find(({ address }) => address === to.address);
  return { message, position: recipient?.position, state: recipient?.state };
}
