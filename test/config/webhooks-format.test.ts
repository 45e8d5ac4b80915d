import { expect, it } from "vitest";
import { webhooksSchema } from "../../src/config/webhooks.js";

const secret = Buffer.alloc(32).toString("base64");
const read = (more: object) =>
  webhooksSchema.safeParse({ app: { url: "https://app.example/", secret, ...more } });

it("reads an endpoint's events in the names of its format", () => {
  expect(read({}).data?.[0].events).not.toContain("accepted");
  expect(read({ format: "resend" }).data?.[0].events).toContain("accepted");
  const events = ["email.delivery_delayed", "domain.deleted"];
  expect(read({ format: "resend", events }).data?.[0].events).toEqual([
    "deferred",
    "domain.deleted",
  ]);
  expect(read({ events }).error?.message).toContain("needs format: resend");
  expect(read({ format: "resend", events: "bounced" }).error?.message).toContain("email.bounced");
});
