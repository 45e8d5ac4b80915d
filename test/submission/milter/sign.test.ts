import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { CARDS_AND_SECRETS } from "../../guard/engine.js";
import { adminSettings, asker, TOKENS } from "../../support/admin.js";
import { milterHome, milterIn } from "../../support/milter.js";
import { filtered, openMilter, packet, packetsOf, SIGNED, sound } from "../../support/mta.js";

const EIGHT_BIT = "Café\r\n";
const OUTSIDE = { client: "192.0.2.7" };
const refusal = (pattern: RegExp) => [expect.stringMatching(pattern)];

describe("the milter", () => {
  it("signs for internal hosts, logins and marked mail, and for nobody else", async () => {
    const { address } = await milterIn(
      milterHome({
        internal: ["10.0.0.0/8", "!10.0.9.0/24", "10.0.9.9", ".lan.test", "!guest.lan.test"],
        peers: ["10.1.1.1"],
        daemons: ["ORIGINATING"],
        macros: { "{verify}": ["OK"], cert_subject: "*" },
      }),
    );
    const cases: [boolean, object][] = [
      [true, { client: "10.0.0.1" }],
      [true, { client: "::ffff:10.0.9.9" }],
      [true, { name: "Web.lan.test" }],
      [true, { macros: { "{auth_type}": "PLAIN", "{auth_authen}": "ann" } }],
      [true, { macros: { "{daemon_name}": "ORIGINATING" } }],
      [true, { macros: { "{verify}": "OK" } }],
      [true, { macros: { "{cert_subject}": "web" } }],
      [false, {}],
      [false, { client: "127.0.0.1" }],
      [false, { client: "10.0.9.1" }],
      [false, { client: "10.1.1.1" }],
      [false, { name: "guest.lan.test" }],
      [false, { name: "evillan.test" }],
      [false, { name: "web.lan.test", macros: { "{client_resolve}": "FORGED" } }],
      [false, { macros: { "{auth_type}": "", "{auth_authen}": "", "{verify}": "NO" } }],
    ];
    for (const [signs, sending] of cases) {
      const responses = await filtered(address, sound(), { ...OUTSIDE, ...sending });
      expect(responses, JSON.stringify(sending)).toEqual(signs ? SIGNED : ["c"]);
    }
  });

  it("logs an outside client that writes as one of our domains, once a minute", async () => {
    const { address, log } = await milterIn(milterHome());
    for (const from of ["eve@example.net", "ann@example.com", "bob@example.com"]) {
      expect(await filtered(address, sound(from), OUTSIDE)).toEqual(["c"]);
    }
    expect(log.filter(({ msg }) => msg === "not signed")).toMatchObject([
      { unsigned: "outside-client", client: "192.0.2.7", domain: "example.com", mtaQueueId: "Q1" },
    ]);
  });

  it("repairs inside multipart/signed only what SMTP cannot carry", async () => {
    const { address } = await milterIn(milterHome());
    const type = "MIME-Version: 1.0\r\nContent-Type: multipart/signed; boundary=b\r\n";
    const isRepaired = async (encoding: string, text: string) => {
      const part = `--b\r\nContent-Transfer-Encoding: ${encoding}\r\n\r\n${text}\r\n`;
      const body = `${part}--b\r\n\r\nSignature\r\n--b--\r\n`;
      const responses = await filtered(address, sound(undefined, type, body));
      return responses.some((it) => it.startsWith("b "));
    };
    expect(await isRepaired("8bit", "Café")).toBe(false);
    expect(await isRepaired("binary", "Hello")).toBe(true);
    expect(await isRepaired("8bit", "\0")).toBe(true);
    expect(await isRepaired("7bit", "long ".repeat(200))).toBe(true);
  });

  it("lends no login to the next message, and no address to the next client", async () => {
    const { address } = await milterIn(milterHome());
    const withoutMacros = packetsOf(sound()).slice(1);
    const outside = await openMilter(address, OUTSIDE);
    expect(await outside.filter(sound(), { macros: { "{auth_authen}": "ann" } })).toEqual(SIGNED);
    outside.send(...withoutMacros);
    expect(await outside.decision()).toEqual(["c"]);
    const inside = await openMilter(address);
    inside.send(packet("K"), ...withoutMacros);
    expect(await inside.decision()).toEqual(["c"]);
  });

  it("neither repairs, guards nor refuses mail that it does not sign", async () => {
    const guard = { policy: CARDS_AND_SECRETS, action: "reject", timeout: "10m" };
    const domains = { "example.com": {}, "example.org": { pending: true } };
    const home = milterHome({}, { guard, domains, unknownDomain: "reject" });
    home.addKey("example.org", "s1");
    const { address } = await milterIn(home);
    const card = "Café 4111 1111 1111 1111\r\n";
    expect(await filtered(address, sound(undefined, "", card))).toEqual(refusal(/^y 550 5\.7\.1/));
    for (const [message, sending] of [
      [sound(undefined, "From: eve@example.com\r\n", card), OUTSIDE],
      [sound("eve@example.net", "", card)],
      [sound("eve@example.net", "From: eve@example.net\r\n", card)],
      [sound("ann@example.org", "", card)],
    ] as const) {
      expect(await filtered(address, message, sending)).toEqual(["c"]);
    }
  });

  it("redacts before it signs, and has the MTA hold what the guard holds", async () => {
    const guard = { policy: CARDS_AND_SECRETS, timeout: "10m" };
    const streams = { held: { match: { header: "X-Hold" }, guard: { action: "hold" } } };
    const { address } = await milterIn(milterHome({}, { guard, streams }));
    const card = "Card 4111 1111 1111 1111\r\n";
    const redacted = await filtered(address, sound(undefined, "", card));
    expect(redacted.find((it) => it.startsWith("b "))).toMatch(/^b Card (?!4111 1111)/);
    expect(await filtered(address, sound(undefined, "X-Hold: 1\r\n", card))).toEqual([
      SIGNED[0],
      expect.stringMatching(/^q it contains/),
      "c",
    ]);
  });

  it("applies the From check, with the limits that access sets", async () => {
    const networks = [{ network: "127.0.0.2", domains: ["example.org"] }];
    const { address } = await milterIn(milterHome({}, { access: { networks } }));
    expect(await filtered(address, sound(), { client: "127.0.0.2" })).toEqual([
      "y 550 5.7.1 Client 127.0.0.2 may not send as example.com",
    ]);
    expect(await filtered(address, sound("eve@example.net", "From: ann@example.com\r\n"))).toEqual(
      refusal(/^y 550 5\.6\.0 .* more than one From/),
    );
  });

  it("follows a stream's selector and rewrites, and leaves bare names to the MTA", async () => {
    const rewrite = { sender: "bounces@example.com", recipients: { root: "ops@example.com" } };
    const streams = { app: { match: { user: "app" }, selectors: ["s2"], rewrite } };
    const home = milterHome({}, { streams });
    home.addKey("example.com", "s2");
    const { address } = await milterIn(home);
    const to = ["root", "postmaster"];
    expect(await filtered(address, sound(), { to, from: "cron" })).toEqual(SIGNED);
    expect(await filtered(address, sound(), { to, macros: { "{auth_authen}": "app" } })).toEqual([
      "e <bounces@example.com>",
      "- <root>",
      "+ <ops@example.com>",
      expect.stringMatching(/ s=s2;/),
      "c",
    ]);
  });

  it("puts mail off when its key is gone, unless onSignError is pass", async () => {
    const home = milterHome();
    const { address, reload, log } = await milterIn(home);
    home.configure({ domains: { "example.com": {}, "example.org": {} } });
    home.addKey("example.org", "s1");
    rmSync(join(home.folder, "keys/example.com/s1.pem"));
    await reload();
    const message = sound(undefined, "", EIGHT_BIT);
    expect(await filtered(address, message)).toEqual(refusal(/^y 451 4\.3\.5/));
    home.configure({ domains: { "example.com": { onSignError: "pass" }, "example.org": {} } });
    await reload();
    expect(await filtered(address, message)).toEqual(["c"]);
    expect(log.at(-1)).toMatchObject({
      msg: "not signed",
      unsigned: "sign-error",
      mtaQueueId: "Q1",
    });
  });

  it("refuses a message past a limit with the cause, and takes the next", async () => {
    const limits = { messageSize: "300KiB", headerFields: 10 };
    const mta = await openMilter((await milterIn(milterHome({}, { limits }))).address);
    expect(await mta.filter(sound(undefined, "", "Hello, Bob.\r\n".repeat(100_000)))).toEqual([
      "y 552 5.3.4 The message is larger than 307200 bytes (limits.messageSize)",
    ]);
    expect(await mta.filter(sound(undefined, "X: 1\r\n".repeat(7)))).toEqual(
      refusal(/^y 552 .*limits\.headerFields/),
    );
    expect(await mta.filter(sound())).toEqual(SIGNED);
  });

  it("counts its work, and alone it takes no mail for a queue", async () => {
    const home = milterHome({ mode: ["sign", "verify"] }, { admin: adminSettings() });
    const { address, relay, reload } = await milterIn(home);
    await filtered(address, sound());
    await filtered(address, sound(), OUTSIDE);
    home.configure({ milter: { ...home.settings.milter, trial: true } });
    await reload();
    expect(await filtered(address, sound(undefined, "", EIGHT_BIT))).toEqual(["c"]);
    const ask = asker(`http://127.0.0.1:${relay.adminAddress!.port}`);
    expect((await ask("GET /metrics")).text.split("\n")).toEqual(
      expect.arrayContaining([
        'sealpost_signed_total{domain="example.com"} 1',
        'sealpost_milter_messages_total{outcome="signed"} 1',
        'sealpost_milter_verified_total{result="none"} 1',
        'sealpost_milter_trial_total{difference="repair"} 1',
      ]),
    );
    const json = { from: "ann@example.com", to: "bob@example.net", subject: "Hi", text: "Hello" };
    expect((await ask("POST /api/messages", { json, token: TOKENS.billing })).text).toMatch(
      /only a milter/,
    );
    expect(relay.addresses).toEqual([]);
  });
});
