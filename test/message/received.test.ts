import { expect, it } from "vitest";
import { receivedField } from "../../src/message/received.js";

it.each([
  ["192.0.2.1", "app", "app ([192.0.2.1])"],
  ["192.0.2.1", "(app", "[192.0.2.1] ([192.0.2.1])"],
  ["fe80::1%eth0", "app", "app ([IPv6:fe80::1])"],
  ["unknown", "app", "app"],
  ["unknown", "(app", "unknown"],
])("names a client at %s that greets as %s by the grammar of RFC 5321", (address, helo, from) => {
  const submitter = { address, helo, listener: "smtp", protocol: "ESMTP" };
  const { raw } = receivedField({ submitter, hostname: "relay.test", queueId: "Q1", now: 0 });
  expect(raw.toString().split("\r\n")[0]).toBe(`Received: from ${from}`);
});
