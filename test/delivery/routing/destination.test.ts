import { expect, test } from "vitest";
import {
  destinationOf,
  parseDestination,
  throttleKeyOf,
} from "../../../src/delivery/routing/destination.js";

// Released queues hold these strings, so they must not change.
test.each([
  ["upstream", false, "bob@b.test", "upstream", undefined],
  ["direct", true, "bob@B.test", "direct/b.test", "b.test"],
  ["bulk", true, "bob@hotmail.com", "bulk/outlook.com", "outlook.com"],
  ["direct", true, "root", "direct/invalid", "invalid"],
])("the route %s (direct: %s) queues %s for %s", (route, direct, recipient, stored, domain) => {
  const destination = destinationOf(route, direct, recipient);
  expect(destination).toBe(stored);
  expect(parseDestination(destination)).toEqual({ route, domain });
  expect(throttleKeyOf(destination)).toBe(`rate:${stored}`);
});
