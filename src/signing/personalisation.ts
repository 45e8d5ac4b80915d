// The fields that feedback adds to a message before it is signed, so that a later bounce, complaint
// or unsubscribe can be traced to its recipient. feedback/ makes them, and submission/ adds them.
import type { Settings } from "../config/schema.js";
import type { Stream } from "../config/streams.js";
import type { Envelope } from "../message/envelope.js";
import type { Header, HeaderField } from "../message/header.js";

export const TOKEN_FIELD = "x-sealpost-token";
/** The fields that hold a token. An RFC 9477 complaint may quote only the second, and Message-ID. */
export const TOKEN_FIELDS = [TOKEN_FIELD, "cfbl-feedback-id"];

/** The fields to add to one message, and the recipients who must not be sent it. */
export interface Personal {
  /** The fields that every copy gets. Each replaces any field of the same name. */
  readonly shared: Header;
  /** Whether a submitted field holds our token for some other recipient, and must be removed. */
  readonly isMisplaced: (field: HeaderField) => boolean;
  /** The reason for each suppressed recipient, by its address as written in the envelope. */
  readonly suppressed: ReadonlyMap<string, string>;
  /** If present, each recipient gets a copy of its own, with these fields added. */
  readonly fieldsFor?: (queueId: string, address: string) => Header;
  /** If present, the envelope sender of each of those copies. */
  readonly senderFor?: (queueId: string) => string;
}

/** feedback/ implements this, and relay/ passes it to submission/. */
export type Personalise = (mail: {
  readonly stream: Stream | undefined;
  readonly tenant?: string;
  /** The domain in which to make each copy's envelope sender. */
  readonly returnPath?: string;
  readonly envelope: Envelope;
  readonly header: Header;
  readonly settings: Settings;
}) => Promise<Personal>;
