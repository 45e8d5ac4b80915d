import { expect, it } from "vitest";
import { z } from "zod";
import { newQueueId } from "../../src/store/queue/queue-id.js";
import { queueIdOf, uuidOf } from "../../src/store/queue/queue-uuid.js";

it("writes any queue id as a UUID, and reads it back", () => {
  for (const id of ["0".repeat(18), "Z".repeat(18), newQueueId(Date.now())]) {
    expect(queueIdOf(z.uuidv7().parse(uuidOf(id)).toUpperCase())).toBe(id);
  }
  expect(queueIdOf("4ef9a417-02e9-4d39-ad75-9611e0fcc33c")).toBeUndefined();
});
