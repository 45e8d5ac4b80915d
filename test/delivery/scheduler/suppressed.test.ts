import { expect, test, vi } from "vitest";
import { endIfSuppressed } from "../../../src/delivery/scheduler/suppressed.js";

test("mail is deferred, and not tried, while the suppression list cannot be read", async () => {
  const record = vi.fn();
  const claim: any = {
    message: { sender: "news@example.com", acceptedAt: 0, expiresAt: 1e9 },
    recipients: [{ address: "bob@example.net", position: 0, attempts: 0, warned: false }],
  };
  const context: any = {
    suppressed: () => Promise.reject(new Error("the database is away")),
    clock: { now: () => 0 },
    settings: () => ({ retry: [60_000], bounces: { delayWarning: Infinity } }),
    settlement: { record },
  };
  expect(await endIfSuppressed(claim, "upstream", context)).toBe(true);
  expect(record.mock.calls[0][2][0].outcome).toMatchObject({
    kind: "deferred",
    retryIn: 60_000,
    reply: { text: "Cannot read the suppression list: the database is away" },
  });
});
