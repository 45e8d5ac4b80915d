import { expect, test } from "vitest";
import { SenderRejectionCache } from "../../../src/delivery/scheduler/sender-rejection-cache.js";
import { reply } from "../../../src/message/smtp-reply.js";

const QUOTA = reply(550, "5.4.5", "Daily user sending limit exceeded");
const refused: any = {
  results: [{ kind: "deferred", reply: QUOTA, remote: true, stage: "data" }],
  failure: { kind: "refuses-us", reply: QUOTA },
};
const taken: any = { results: [{ kind: "accepted" }] };

test("a quota that lets one message through pauses the route again", () => {
  const senderRejections = new SenderRejectionCache();
  const pauses = (id: string, attempt: any, inOutage: boolean) => {
    const message: any = { id, from: "news@example.com" };
    return senderRejections.weigh("upstream", message, attempt, inOutage).failure !== undefined;
  };
  expect(pauses("first", refused, false)).toBe(true);
  expect(pauses("probe", refused, true)).toBe(true);
  expect(pauses("lucky", taken, true)).toBe(false);
  expect(pauses("first", refused, false)).toBe(false);
  expect(pauses("next", refused, false)).toBe(true);
});
