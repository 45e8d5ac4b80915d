// The outbox: webhooks that are waiting to be sent.

export interface NewWebhook {
  /** Its `webhook-id`. Ids sort by the time that they were made. */
  readonly id: string;
  /** The endpoint's name in the settings. */
  readonly endpoint: string;
  readonly payload: string;
}

export interface LeasedWebhook extends NewWebhook {
  /** The number of attempts, this one included. It also tells this lease from a later one. */
  readonly attempts: number;
}

export interface WebhookResult extends Pick<LeasedWebhook, "id" | "attempts"> {
  /** The time until the next attempt. If absent, the webhook is removed. */
  readonly retryIn?: number;
}

export interface Outbox {
  /** Leases webhooks that are due, the most overdue first. */
  claim(endpoint: string, limit: number, leaseTime: number): Promise<LeasedWebhook[]>;
  settle(results: readonly WebhookResult[]): Promise<void>;
  /**
   * Drops webhooks older than `age`, and the oldest beyond `most`. Returns how many each endpoint
   * lost.
   */
  trim(age: number, most: number, stopping?: AbortSignal): Promise<Map<string, number>>;
}
