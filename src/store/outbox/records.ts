// The outbox: webhooks that are waiting to be sent.

export interface NewWebhook {
  /** Its `webhook-id`. Ids sort by the time that they were made. */
  readonly id: string;
  /** The name that the settings give it. */
  readonly endpoint: string;
  readonly payload: string;
}

export interface LeasedWebhook extends NewWebhook {
  /** With this one. It also tells this lease from a later one. */
  readonly attempts: number;
}

export interface WebhookResult extends Pick<LeasedWebhook, "id" | "attempts"> {
  /** Absent where it is done with. */
  readonly retryIn?: number;
}

export interface Outbox {
  /** Leases those that are due, the longest due first. */
  claim(endpoint: string, limit: number, leaseTime: number): Promise<LeasedWebhook[]>;
  settle(results: readonly WebhookResult[]): Promise<void>;
  /** Drops what is older than `age`, and the oldest beyond `most`. Gives the loss by endpoint. */
  trim(age: number, most: number, stopping?: AbortSignal): Promise<Map<string, number>>;
}
