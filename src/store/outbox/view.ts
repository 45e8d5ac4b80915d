import type { Access } from "../kinds.js";
import type { Outbox } from "./records.js";

export function openOutbox(access: Access): Outbox {
  const { read, write } = access("outbox");
  return {
    claim: (endpoint, limit, leaseTime) => write("claimWebhooks", endpoint, limit, leaseTime),
    settle: (results) => write("settleWebhooks", results),
    async trim(age, most, stopping) {
      const lost = new Map<string, number>();
      const upTo = await read("webhookBeyond", most);
      while (!stopping?.aborted) {
        const endpoints = await write("dropWebhooks", age, upTo);
        if (endpoints.length === 0) break;
        for (const name of endpoints) lost.set(name, (lost.get(name) ?? 0) + 1);
      }
      return lost;
    },
  };
}
