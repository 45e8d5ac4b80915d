import { generateKeyPairSync } from "node:crypto";
import { describe, expect, test } from "vitest";
import { HOUR, MINUTE } from "../../src/base/clock.js";
import { oauthSchema } from "../../src/config/oauth.js";
import { createTokenSource } from "../../src/net/oauth/token-source.js";
import { fakeClock } from "../support/fake-clock.js";
import { recordingLog } from "../support/recording-log.js";
import { scriptedServer } from "../support/scripted-server.js";
import { CLIENT, tokenServer } from "../support/token-server.js";
import { deadResolver, plainState, testTransport } from "../support/transport.js";

const user = "ann@example.com";
const token = (number: number) => ({ kind: "token", token: `access-${number}` });

function source(
  { tokenUrl }: { tokenUrl: string },
  written: object = CLIENT,
  state = plainState(),
) {
  const clock = fakeClock();
  const oauth = oauthSchema.parse({ tokenUrl, ...written });
  const network = { resolver: deadResolver, clock };
  return {
    clock,
    state,
    ...createTokenSource({ oauth, user, network, state, log: recordingLog() }),
  };
}

describe("client credentials", () => {
  test("are sent as Microsoft documents, once for many callers", async () => {
    const server = await tokenServer();
    const { get } = source(server, { ...CLIENT, tenant: "example.com" });
    expect(await Promise.all([get(), get()])).toEqual([token(1), token(1)]);
    expect(server.requests).toEqual([
      {
        grant_type: "client_credentials",
        client_id: "app",
        client_secret: CLIENT.clientSecret,
        scope: "https://outlook.office365.com/.default",
      },
    ]);
  });

  test("a token is renewed five minutes early, and serves on while renewal fails", async () => {
    const server = await tokenServer();
    const { get, clock } = source(server);
    const after = async (minutes: number) => (await clock.advance(minutes * MINUTE), get());
    expect([await after(0), await after(54), await after(1)]).toEqual([
      token(1),
      token(1),
      token(2),
    ]);
    server.answer = [503, "Busy"];
    expect(await after(56)).toEqual(token(2));
    expect(await after(4)).toMatchObject({ kind: "unavailable" });
  });

  test.each([
    [
      { clientSecret: "wrong" },
      "invalid_client (AADSTS7000215: Invalid secret ….). Check oauth.clientId",
    ],
    [{ clientId: "other" }, "unauthorized_client (AADSTS700016: Application was not found.)"],
    [{ refreshToken: "old" }, "authorise the application again"],
  ])("%o is refused with the cause, and not asked again at once", async (wrong, words) => {
    const server = await tokenServer();
    const { get } = source(server, { ...CLIENT, ...wrong });
    await get();
    expect(await get()).toEqual({ kind: "refused", cause: expect.stringContaining(words) });
    expect(server.requests).toHaveLength(1);
  });

  test.each([
    [429, {}, "unavailable"],
    [400, { error: "temporarily_unavailable" }, "unavailable"],
    [200, "x".repeat(70_000), "unavailable"],
    [200, "<html>", "refused"],
    [200, { access_token: "a\r\nb" }, "refused"],
    [302, "", "refused"],
  ])("HTTP %d with no usable token (%#)", async (status, body, kind) => {
    const server = await tokenServer();
    server.answer = [status, body];
    expect((await source(server).get()).kind).toBe(kind);
  });
});

describe("a refresh token", () => {
  const written = { ...CLIENT, refreshToken: "refresh-0" };

  test("that is rotated is kept, encrypted, for a restart and for another relay", async () => {
    const server = await tokenServer({ rotate: true });
    const first = source(server, written);
    await first.get();
    expect(await source(server, written, first.state).get()).toEqual(token(2));
    await first.clock.advance(HOUR);
    expect(await first.get()).toEqual(token(3));
    const [stored] = first.state.values.values();
    expect(stored + atob(stored)).not.toContain("refresh-");
  });

  test("that cannot be stored is still used", async () => {
    const server = await tokenServer({ rotate: true });
    const { get, clock, state } = source(server, written);
    await get();
    state.put = () => Promise.reject(new Error("the disk is full"));
    for (const number of [2, 3]) {
      await clock.advance(HOUR);
      expect(await get()).toEqual(token(number));
    }
  });

  test("that is new in the settings replaces the stored one", async () => {
    const server = await tokenServer({ rotate: true });
    const { get, state } = source(server, written);
    await get();
    server.refreshToken = "granted-again";
    const again = source(server, { ...CLIENT, refreshToken: "granted-again" }, state);
    expect(await again.get()).toEqual(token(2));
  });
});

test("a Google service account signs for the mailbox", async () => {
  const pair = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const publicKey = pair.publicKey.export({ type: "spki", format: "pem" }) as string;
  const private_key = pair.privateKey.export({ type: "pkcs8", format: "pem" });
  const server = await tokenServer({ publicKey });
  const serviceAccount = JSON.stringify({ client_email: "relay@project.test", private_key });
  const { get, clock } = source(server, { serviceAccount });
  expect(await get()).toEqual(token(1));
  const claims = Buffer.from(server.requests[0].assertion.split(".")[1], "base64url");
  const iat = clock.now() / 1000;
  expect(JSON.parse(claims.toString())).toEqual({
    iss: "relay@project.test",
    sub: user,
    scope: "https://mail.google.com/",
    aud: server.tokenUrl,
    iat,
    exp: iat + 3600,
  });
});

describe("XOAUTH2", () => {
  async function relay(oauth = {}, padding = "") {
    const server = await tokenServer({ padding });
    const hop = await scriptedServer({ extensions: ["AUTH LOGIN XOAUTH2"] });
    const { tokenUrl } = server;
    const login = { user, oauth: { tokenUrl, ...CLIENT, ...oauth }, allowPlaintextLogin: true };
    return { server, hop, ...testTransport({ upstream: { url: hop.url, ...login } }) };
  }

  test.each([0, 2000])("logs in with a token padded by %d, on a legal line", async (length) => {
    const padding = "x".repeat(length);
    const { hop, send } = await relay({}, padding);
    await send();
    const secret = `access-1${padding}`;
    expect(hop.messages[0].login).toEqual({ mechanism: "XOAUTH2", user, secret });
    expect(hop.commands.filter((line) => line.length > 510)).toEqual([]);
  });

  test.each(["535 5.7.3 Authentication unsuccessful", `334 ${btoa('{"status":"401"}')}`])(
    "replaces a revoked token in the same attempt, after %s",
    async (refusal) => {
      const { hop, send, clock } = await relay();
      await send();
      await clock.advance(10 * MINUTE);
      hop.script.AUTH = ({ login }) => (login?.secret === "access-1" ? refusal : undefined);
      await send();
      expect(hop.messages.map(({ login }) => login?.secret)).toEqual(["access-1", "access-2"]);
    },
  );

  test("defers where a new token is refused, and asks for no other", async () => {
    const { server, hop, send } = await relay();
    hop.script.AUTH = "535 5.7.3 Authentication unsuccessful";
    expect((await send()).failure?.reply.text).toMatch(/upstream.oauth may send as upstream.user/);
    expect(server.requests).toHaveLength(1);
  });

  test("defers where the token server refuses us, or is down", async () => {
    const refused = await (await relay({ clientSecret: "wrong" })).send();
    expect(refused).toMatchObject({ kinds: ["deferred"], failure: { kind: "refuses-us" } });
    const { server, send } = await relay();
    server.answer = [500, ""];
    expect(await send()).toMatchObject({ kinds: ["deferred"], failure: { kind: "down" } });
  });
});
