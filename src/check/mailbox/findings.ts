// The facts that the test mailbox gathers about one message.
import type { SpfResult } from "../../dns/spf-check.js";
import type { DmarcResult } from "../auth/dmarc.js";
import type { ReverseDns } from "../auth/reverse-dns.js";
import type { SignatureReport } from "../why-broke/explain.js";

/** The connection and the envelope, which only the receiving server knows. */
export interface Arrival {
  readonly client: {
    readonly address: string;
    readonly helo: string;
    /** Null where the mailbox offered no TLS. */
    readonly tls: boolean | null;
  };
  readonly sender: string;
  readonly recipients: readonly string[];
  readonly receivedAt: number;
}

export interface Findings extends Arrival {
  readonly signatures: readonly SignatureReport[];
  readonly spf: SpfResult;
  readonly dmarc: DmarcResult;
  readonly reverseDns: ReverseDns;
}
