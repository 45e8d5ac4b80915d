import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { MINUTE } from "../../src/base/clock.js";
import { Problem } from "../../src/base/problem.js";
import { guardSchema } from "../../src/config/guard.js";
import { startGuard, type Guard } from "../../src/guard/guard.js";
import { splitMessage } from "../../src/message/header-reader.js";
import { DEFAULT_LIMITS } from "../../src/message/limits.js";
import { fakeClock } from "../support/fake-clock.js";
import { scratchFolder } from "../support/scratch.js";
import { CARDS_AND_SECRETS } from "./engine.js";
import { CARD, HELLO, mail, MASKED, multipart, part } from "./hiding-places.js";

/** Patterns that take many minutes over `SLOW_TEXT`. */
const SLOW = Array.from({ length: 10 }, () => ({ pattern: "[ab]{1,900}\\b[cd]" }));
const SLOW_TEXT = "ab".repeat(1_000_000);

async function started(settings = {}) {
  const clock = fakeClock();
  const guard = await startGuard(
    guardSchema.parse({ policy: CARDS_AND_SECRETS, ...settings }),
    clock,
  );
  onTestFinished(() => guard.stop());
  return { guard, clock };
}

/** Inspects a message whose body stops coming at `offset`, and so keeps its thread. */
function stalled(guard: Guard, text: string, offset = 0) {
  const { header, body } = splitMessage(Buffer.from(text), DEFAULT_LIMITS);
  let resume = () => {};
  const state = { reached: false, resume: () => resume() };
  async function* read(start = 0, end = body.size) {
    if (start === offset && !state.reached) {
      state.reached = true;
      await new Promise<void>((resolve) => (resume = resolve));
    }
    yield* body.read(start, end);
  }
  return {
    state,
    result: guard.inspect({ header, body: { size: body.size, read } }, "", DEFAULT_LIMITS),
  };
}

describe("the guard's threads", () => {
  it("do not start with a policy that cannot be read", async () => {
    await expect(startGuard(guardSchema.parse("absent.json"))).rejects.toThrow(Problem);
  });

  it("filter text with the guard's policy, or with one that is sent", async () => {
    const { guard } = await started({ maxSize: "100" });
    const request = { text: `${CARD}, ann@example.com`, context: "app" };
    expect((await guard.filter(request)).filteredText).toBe(`${MASKED}, ann@example.com`);
    expect(
      (await guard.filter({ ...request, policy: { identifiers: { emailAddress: {} } } }))
        .filteredText,
    ).toBe(`${CARD}, {{{REDACTED-email-address}}}`);
    await expect(
      guard.filter({ ...request, policy: { identifiers: { surname: {} } } }),
    ).rejects.toThrow(Problem);
    await expect(guard.filter({ ...request, text: "a".repeat(101) })).rejects.toThrow(
      /guard.maxSize/,
    );
  });

  it("end a search at the time limit, while other work goes on", async () => {
    const { guard, clock } = await started();
    const policy = { identifiers: { identifiers: SLOW } };
    const slow = guard
      .filter({ text: SLOW_TEXT, context: "", policy })
      .catch((error) => error.message);
    expect((await guard.filter({ text: CARD, context: "" })).filteredText).toBe(MASKED);
    await clock.advance(MINUTE);
    expect(await slow).toMatch(/guard.timeout/);
    expect((await guard.filter({ text: CARD, context: "" })).filteredText).toBe(MASKED);
  });

  it("keep what was found before the time limit", async () => {
    const { guard, clock } = await started();
    const text = mail(multipart("mixed", part("text/plain", CARD), HELLO));
    const { state, result } = stalled(
      guard,
      text,
      text.indexOf("Hello.") - text.indexOf("--mixed"),
    );
    await expect.poll(() => state.reached).toBe(true);
    await clock.advance(MINUTE);
    state.resume();
    expect(await result).toMatchObject({
      findings: new Map([["credit-card", 1]]),
      unreadable: new Set(["time"]),
    });
  });

  it("count a card in the very part that reaches the time limit, as one not rewritten", async () => {
    const policy = join(scratchFolder(), "policy.json");
    writeFileSync(policy, JSON.stringify({ identifiers: { creditCard: {}, identifiers: SLOW } }));
    const { guard, clock } = await started({ policy });
    const heard = vi.spyOn(Worker.prototype, "emit");
    onTestFinished(() => heard.mockRestore());
    const text = mail(part("text/plain", `${CARD} ${SLOW_TEXT}`));
    const result = guard.inspect(
      splitMessage(Buffer.from(text), DEFAULT_LIMITS),
      "",
      DEFAULT_LIMITS,
    );
    await expect
      .poll(() => heard.mock.calls)
      .toContainEqual(["message", { sighted: "credit-card" }]);
    await clock.advance(MINUTE);
    expect(await result).toMatchObject({
      findings: new Map([["credit-card", 1]]),
      notRewritten: new Set(["credit-card"]),
      unreadable: new Set(["time"]),
    });
  });

  it("defer mail that finds none of them free, and never pass it unread", async () => {
    const { guard, clock } = await started({ timeout: "1h" });
    for (let count = 0; count < 4; count++) stalled(guard, mail(HELLO)).result.catch(() => {});
    const waiting = stalled(guard, mail(HELLO)).result.catch((error) => error.message);
    await clock.advance(3 * MINUTE);
    expect(await waiting).toMatch(/^451 4.3.2/);
  });
});
