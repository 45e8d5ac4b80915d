import { once } from "node:events";
import { get } from "node:https";
import { describe, expect, it } from "vitest";
import { routeTable } from "../../src/admin/api/route-table.js";
import { Tokens } from "../../src/admin/tokens.js";
import { adminSchema } from "../../src/config/admin.js";
import { adminOn, adminSettings, asker, NOTE, TOKENS } from "../support/admin.js";
import { certificateAuthority } from "../support/certificates.js";
import { fakeClock } from "../support/fake-clock.js";
import { keylessSnapshot } from "../support/keyless-snapshot.js";
import { recordingLog } from "../support/recording-log.js";
import { relayHome, relayIn } from "../support/relay.js";

const OPEN = ["GET /healthz", "GET /readyz", "GET /metrics"];
const FOR_SUBMITTING = ["POST /api/messages", "POST /api/batches"];
// A submitting token may move or cancel only the mail that it scheduled itself.
const FOR_EITHER = [
  "POST /api/messages/x/reschedule",
  "POST /api/messages/x/cancel",
  "POST /api/filter",
  "GET /api/openapi.json",
];

// The table itself, so that a new route is tried with no word of it here.
const ROUTES = routeTable({} as any, {} as any).map(
  ({ method, path }) => `${method} ${path.replace(/\{\w+\}/g, "x")}`,
);
const PROTECTED = ROUTES.filter((route) => !OPEN.includes(route));

describe("each route", () => {
  it("refuses a missing or wrong token, but for health and metrics", async () => {
    const { ask } = await adminOn(relayHome(9));
    expect(PROTECTED.length).toBeGreaterThan(10);
    for (const route of [...PROTECTED, "GET /api/none", "PUT /api/queue", "HEAD /api/queue"]) {
      for (const token of [null, "", "wrong", TOKENS.ops.slice(0, -1), `${TOKENS.ops}x`]) {
        const { status, headers } = await ask(route, { token });
        expect([route, status, headers.has("www-authenticate")]).toEqual([route, 401, true]);
      }
    }
    for (const route of OPEN) expect((await ask(route, { token: null })).status).toBe(200);
  });

  it("keeps a submitting token from administering, and an admin token from submitting", async () => {
    const { ask } = await adminOn(relayHome(9));
    const refusedTo = async (token: string) => {
      const answers = await Promise.all(PROTECTED.map((route) => ask(route, { token })));
      return PROTECTED.filter((_, index) => answers[index].status === 403);
    };
    expect(await refusedTo(TOKENS.ops)).toEqual(FOR_SUBMITTING);
    expect(await refusedTo(TOKENS.billing)).toEqual(
      PROTECTED.filter((route) => ![...FOR_SUBMITTING, ...FOR_EITHER].includes(route)),
    );
  });

  it("says what to set where there is only an address", async () => {
    const { relay } = await relayIn(relayHome(9, { admin: "127.0.0.1:0" }));
    const ask = asker(`http://127.0.0.1:${relay.adminAddress?.port}`);
    for (const route of OPEN) expect((await ask(route)).status).toBe(200);
    for (const route of PROTECTED) {
      const { status, body } = await ask(route);
      expect([status, body.error]).toEqual([401, expect.stringContaining("admin.tokens")]);
    }
  });
});

it("follows a reload, and keeps the old tokens where the new settings are wrong", async () => {
  const { ask, post, home, log } = await adminOn(relayHome(9));
  const token = "new-0123456789abcdefghij";
  home.configure({ admin: adminSettings({ token: "short" }) });
  const refused = await ask("POST /api/reload");
  expect([refused.status, refused.body.error]).toEqual([
    422,
    expect.stringContaining("admin.tokens.billing.token must be at least 20"),
  ]);
  expect((await post(NOTE)).status).toBe(202);

  home.configure({ admin: adminSettings({ token }) });
  expect((await ask("POST /api/reload")).body).toEqual({ warnings: [] });
  expect((await post(NOTE)).status).toBe(401);
  expect((await ask("POST /api/messages", { token, json: NOTE })).status).toBe(202);
  expect(JSON.stringify(log)).not.toContain("0123456789abcdefghij");
});

describe("guessing", () => {
  function tokensOn(clock = fakeClock()) {
    const settings = { current: adminSchema.parse(adminSettings()).tokens };
    const snapshot = () => keylessSnapshot({ admin: { tokens: settings.current }, limits: {} });
    const tokens = new Tokens({ snapshot, clock, log: recordingLog() });
    return { tokens, clock, settings };
  }

  it("is slowed to one a minute for its address, and a right guess meanwhile learns nothing", async () => {
    const { tokens, clock } = tokensOn();
    let looked = 0;
    for (let second = 0; second < 600; second++, await clock.advance(1000)) {
      while ((await tokens.check(`guess-${looked}`, `2001:db8::${looked}`)).kind === "wrong")
        looked++;
      expect((await tokens.check(TOKENS.ops, "2001:db8::1")).kind).toBe("wait");
    }
    expect(looked).toBe(24);
    expect((await tokens.check(TOKENS.ops, "192.0.2.1")).kind).toBe("right");
    await clock.advance(60_000);
    expect((await tokens.check(TOKENS.ops, "2001:db8::1")).kind).toBe("right");
  });

  it("gains nothing from sending its guesses all at once", async () => {
    const { tokens } = tokensOn();
    const guesses = Array.from({ length: 50 }, (_, at) => tokens.check(`g${at}`, "192.0.2.1"));
    expect((await Promise.all(guesses)).filter(({ kind }) => kind === "wrong")).toHaveLength(10);
  });

  it("is not what a program with a stale token does, so its neighbours still get in", async () => {
    const { tokens } = tokensOn();
    for (let tries = 0; tries < 100; tries++) await tokens.check("stale", "192.0.2.1");
    expect((await tokens.check(TOKENS.ops, "192.0.2.1")).kind).toBe("right");
  });

  it("does not shut out a token that the same address has used, until it is withdrawn", async () => {
    const { tokens, settings } = tokensOn();
    await tokens.check(TOKENS.billing, "192.0.2.1");
    await tokens.check(TOKENS.ops, "192.0.2.2");
    for (let guess = 0; guess < 10; guess++) await tokens.check(`g${guess}`, "192.0.2.1");
    const kindOf = async (token: string) => (await tokens.check(token, "192.0.2.1")).kind;
    expect(await Promise.all([TOKENS.billing, TOKENS.ops, "g10"].map(kindOf))).toEqual([
      "right",
      "wait",
      "wait",
    ]);
    settings.current = adminSchema.parse(adminSettings({ token: "x".repeat(20) })).tokens;
    expect(await kindOf(TOKENS.billing)).toBe("wrong");
  });

  it("gets 429 with Retry-After, and leaves health and metrics open", async () => {
    const { ask, metric } = await adminOn(relayHome(9), { clock: fakeClock() });
    for (let guess = 0; guess < 10; guess++) await ask("GET /api/queue", { token: `g${guess}` });
    const { status, headers } = await ask("GET /api/queue", { token: "g10" });
    expect([status, headers.get("retry-after")]).toEqual([429, "1"]);
    expect(await metric("sealpost_wrong_tokens_total")).toBe(10);
  });
});

it.each([
  [{ token: TOKENS.ops }, "is the same as that of ops"],
  [{ role: "admin" }, "is for role: submit"],
  [{ role: ["admin", "submit"] }, "must be one value"],
  [{ token: "two words 0123456789abcdef" }, "with no space"],
  [{ domains: [] }, "is empty"],
])("refuses the token settings %j", (billing, message) => {
  const { error } = adminSchema.safeParse(adminSettings(billing));
  expect(error?.issues[0].message).toContain(message);
  expect(error?.issues[0].message).not.toContain("0123456789");
});

it("serves TLS, with a certificate that a reload renews", async () => {
  const authority = certificateAuthority();
  const home = relayHome(9);
  const [first, second] = [
    authority.issue(["127.0.0.1"]),
    authority.issue(["127.0.0.1", "b.test"]),
  ];
  const { cert, key } = first.save(home.folder);
  home.configure({ admin: { ...adminSettings(), tls: { cert, key } } });
  const { relay, reload } = await relayIn(home);
  const shown = async () => {
    const url = `https://127.0.0.1:${relay.adminAddress?.port}/healthz`;
    const [response] = await once(get(url, { ca: authority.cert, agent: false }), "response");
    return response.resume().socket.getPeerCertificate().fingerprint256;
  };
  expect(await shown()).toBe(first.fingerprint);
  await expect(fetch(`http://127.0.0.1:${relay.adminAddress?.port}/healthz`)).rejects.toThrow(
    "fetch",
  );

  second.save(home.folder);
  await reload();
  expect(await shown()).toBe(second.fingerprint);
  home.configure({ admin: { ...adminSettings(), tls: { cert: "gone.pem", key } } });
  await expect(reload()).rejects.toThrow(/admin\.tls\.cert names .*gone\.pem/);
  expect(await shown()).toBe(second.fingerprint);
});
