// Whatever the next hop does, from the client's 250 to the recorded outcome.
import { expect, test } from "vitest";
import { MINUTE } from "../../src/base/clock.js";
import { fakeClock } from "../support/fake-clock.js";
import { drained, hand, LETTER, recorded, reportsAt } from "../support/outcomes.js";
import { relayHome, relayIn } from "../support/relay.js";
import { DROP, scriptedServer, SILENCE, type ScriptedOptions } from "../support/scripted-server.js";

async function behind(options: ScriptedOptions = {}, settings = (_url: string) => ({})) {
  const hop = await scriptedServer(options);
  const home = relayHome(hop.port, settings(hop.url));
  return { hop, home, ...(await relayIn(home)) };
}

/** Gives this answer the first time, and the usual one from then on. */
function atFirst<Answer>(answer: Answer) {
  const answers = [answer];
  return () => answers.shift();
}

const arrivals = (hop) => hop.messages.flatMap(({ recipients }) => recipients).toSorted();

test("takes one, refuses one, defers one: one delivery, one bounce, one retry", async () => {
  const later = atFirst("451 4.7.1 Greylisted");
  const answers = { "gone@b.test": () => "550 5.1.1 Unknown", "later@b.test": later };
  const { hop, home, port } = await behind({
    script: { RCPT: ({ address }) => answers[address]?.() },
  });
  await hand(port, { to: ["<bob@b.test>", "<gone@b.test>", "<later@b.test>"] });
  expect(await drained(home)).toMatchObject([
    { address: "bob@b.test", state: "delivered", attempts: 1 },
    { address: "gone@b.test", state: "bounced", attempts: 1 },
    { address: "later@b.test", state: "delivered", attempts: 2 },
    { address: "ann@example.com", state: "delivered" },
  ]);
  expect(arrivals(hop)).toEqual(["ann@example.com", "bob@b.test", "later@b.test"]);
});

test.each(["251 2.1.5 Will forward", "252 2.1.5 Will try"])("%s is acceptance", async (RCPT) => {
  const { hop, home, port } = await behind({ script: { RCPT } });
  await hand(port);
  expect(await drained(home)).toMatchObject([{ state: "delivered", attempts: 1 }]);
  expect(arrivals(hop)).toEqual(["bob@b.test"]);
});

test.each(["452 4.5.3", "552 5.5.3"])(
  "%s too many recipients: the rest go at once",
  async (code) => {
    const RCPT = ({ recipients }) =>
      recipients.length < 2 ? undefined : `${code} Too many recipients`;
    const { hop, home, port } = await behind({ script: { RCPT } });
    const to = [1, 2, 3, 4, 5].map((n) => `<${n}@b.test>`);
    await hand(port, { to });
    expect(await drained(home)).toMatchObject(to.map(() => ({ state: "delivered", attempts: 1 })));
    expect(hop.messages.map(({ recipients }) => recipients.length)).toEqual([2, 2, 1]);
  },
);

test("keeps the message when the connection drops after the final dot", async () => {
  const { hop, home, port } = await behind({ script: { message: atFirst(DROP) } });
  await hand(port);
  expect(await drained(home)).toMatchObject([{ state: "delivered", attempts: 2 }]);
  expect(hop.received[1].bytes).toEqual(hop.received[0].bytes);
});

test("keeps the message when the next hop stays silent after the final dot", async () => {
  const clock = fakeClock();
  const hop = await scriptedServer({ script: { message: SILENCE } });
  const home = relayHome(hop.port, { queue: { url: "sqlite:data/queue.db", retry: ["1d"] } });
  const { port } = await relayIn(home, { clock });
  await hand(port);
  await expect.poll(() => hop.received).toHaveLength(1);
  // In steps that are shorter than a lease, as real time passes.
  const later = async () => {
    await clock.advance(MINUTE / 6);
    return recorded(home);
  };
  await expect.poll(later).toMatchObject([{ state: "queued", attempts: 1 }]);
  expect(recorded(home)[0].reason).toMatch(/^4\d\d 4\.4\.2/);
});

test("spends no attempt on a pooled connection that was closed while idle", async () => {
  const { hop, home, port } = await behind();
  await hand(port);
  await drained(home);
  // It is closed as the next command arrives, so that the relay cannot have seen it coming.
  hop.script.MAIL = ({ connection }) => (connection === 1 ? DROP : undefined);
  await hand(port);
  expect((await drained(home)).map(({ attempts }) => attempts)).toEqual([1, 1]);
  expect(hop.messages.map(({ connection }) => connection)).toEqual([1, 2]);
});

const login = { user: "relay", password: "secret", tls: "none", allowPlaintextLogin: true };

test.each([
  ["greeting", "554 5.7.1 You are not welcome", {}],
  ["STARTTLS", "554 5.7.0 No TLS for you", { tls: "verify" }],
  ["AUTH", "535 5.7.8 Bad password", login],
  ["MAIL", "530 5.7.0 Must issue STARTTLS first", {}],
  ["message", "554 5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException", {}],
  ["MAIL", "550 5.2.251 Sender throttled due to continuous mailbox full errors", {}],
  ["RCPT", "550 5.2.255 Sender throttled due to continuous too many recipients errors", {}],
])("%s answered with %s is our problem: deferred, and said loudly", async (stage, said, more) => {
  const { hop, home, port, log, reload } = await behind(
    { script: { [stage]: said }, extensions: ["AUTH PLAIN", "STARTTLS"] },
    (url) => ({
      upstream: { url, tls: "none", ...more },
      queue: { url: "sqlite:data/queue.db", retry: ["1h"] },
    }),
  );
  await hand(port);
  await expect.poll(() => recorded(home)).toMatchObject([{ state: "queued", attempts: 1 }]);
  const loud = log.filter(({ level }) => level === "error");
  expect(loud).toMatchObject([{ reply: expect.stringContaining(said.slice(10)) }]);

  // The route is paused: more mail waits untried, and goes once the operator has acted.
  await hand(port, { to: ["<second@b.test>"] });
  hop.script = {};
  home.configure({ upstream: { url: hop.url, tls: "none" } });
  expect(recorded(home)[1]).toMatchObject({ state: "queued", attempts: 0 });
  await reload();
  await expect.poll(() => recorded(home)[1]).toMatchObject({ state: "delivered", attempts: 1 });
  expect(reportsAt(hop)).toEqual([]);
});

test("a refusal for good is not tried again after a restart, and makes one bounce", async () => {
  const RCPT = ({ address }) =>
    address === "bob@b.test" ? "550 5.1.1 Unknown" : "451 4.3.0 Later";
  const { hop, home, port, relay } = await behind({ script: { RCPT } });
  await hand(port);
  await expect.poll(() => recorded(home)[0].state).toBe("bounced");
  await relay.stop();
  hop.script = {};
  await relayIn(home);
  expect(await drained(home)).toHaveLength(2);
  expect(hop.commands.filter((line) => line.includes("<bob@b.test>"))).toHaveLength(1);
  expect(reportsAt(hop)).toHaveLength(1);
});

test("with no SMTPUTF8, a non-ASCII local part bounces 5.6.7, and the others go", async () => {
  const { hop, home, port } = await behind({ extensions: ["8BITMIME"] });
  await hand(port, { from: "<ann@example.com> SMTPUTF8", to: ["<jörg@b.test>", "<bob@b.test>"] });
  await drained(home);
  expect(arrivals(hop)).toEqual(["ann@example.com", "bob@b.test"]);
  expect(String(reportsAt(hop)[0].bytes)).toContain("Status: 5.6.7");
});

test.each(["HDRS", "FULL"])(
  "with no 8BITMIME, an 8-bit body bounces 5.6.3 (RET=%s)",
  async (ret) => {
    const { hop, home, port } = await behind({ extensions: [] }, () => ({ eightBit: "keep" }));
    await hand(port, {
      from: `<ann@example.com> BODY=8BITMIME RET=${ret}`,
      text: `${LETTER}Grüße\r\n`,
    });
    await drained(home);
    expect(arrivals(hop)).toEqual(["ann@example.com"]);
    expect(String(reportsAt(hop)[0].bytes)).toContain("Status: 5.6.3");
  },
);
