import { describe, expect, it } from "vitest";
import { deliveredBy, letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { mailauth } from "../support/verifiers.js";

async function start(settings = {}) {
  const hop = await scriptedServer();
  const home = relayHome(hop.port, settings);
  home.addKey("example.org", "s1");
  const { port, log } = await relayIn(home);
  return { hop, home, port, log, pass: deliveredBy(port, hop) };
}

const signers = ({ text }: { text: string }) =>
  [...text.matchAll(/^DKIM-Signature:[^]*?\sd=([^;]+)/gm)].map(([, d]) => d);

const TWO_DOMAINS = { domains: { "example.com": {}, "example.org": {} } };

const OURS = [
  "ANN@Example.COM",
  "=?utf-8?q?Ann_M=C3=BCller?= <ann@example.com>",
  '"Smith, Ann <eve@other.test>" <ann@example.com>',
  "Ann\r\n\tSmith\r\n <ann@example.com>",
  "ann@example.com (Ann at eve@other.test)",
  "Sales: ann@example.com, bob@example.com;",
  "ann@news.example.com",
  "ann@example.com, bob@news.example.com",
  "Smith, Ann <ann@example.com>",
];

const NOT_OURS = [
  "ann@notexample.com",
  "ann@example.com.other.test",
  '"ann@example.com" <eve@other.test>',
  '"ann@example.com"@other.test',
  "eve@other.test (ann@example.com)",
  "=?utf-8?q?ann=40example.com?= <eve@other.test>",
  "=?utf-8?q?ann@example.com?= <eve@other.test>",
  "eve@other.test, mallory@another.test",
  "Eve <eve@other.test",
];

describe("whose mail it is", () => {
  it("signs as example.com whatever form our address takes", async () => {
    const { pass, home } = await start();
    const messages = [];
    for (const from of OURS) messages.push(await pass(letter(from)));
    expect(messages.map(signers)).toEqual(OURS.map(() => ["example.com"]));
    const verdicts = await mailauth(
      messages.map(({ bytes }) => bytes),
      home.dns,
    );
    expect(verdicts).toEqual(OURS.map(() => [true]));
  });

  it("relays look-alikes unsigned and unchanged, and logs that", async () => {
    const { pass, log } = await start();
    for (const from of NOT_OURS) {
      const message = await pass(letter(from));
      expect(signers(message), from).toEqual([]);
      expect(message.text).toContain(`\r\nFrom: ${from}\r\n`);
    }
    const accepted = log.filter(({ msg }) => msg === "accepted");
    expect(accepted.map(({ unsigned }) => unsigned)).toEqual(NOT_OURS.map(() => "unknown-domain"));
  });

  it("refuses look-alikes with unknownDomain: reject", async () => {
    const { port } = await start({ unknownDomain: "reject" });
    for (const from of NOT_OURS)
      expect(await submit(port, letter(from)), from).toMatch(/^550 5\.7\.1 /);
  });

  it("goes by From, and not by the envelope sender", async () => {
    const { pass } = await start();
    expect(signers(await pass(letter(), { from: "eve@other.test" }))).toEqual(["example.com"]);
    expect(signers(await pass(letter("eve@other.test")))).toEqual([]);
  });

  it("signs a bounce with a null sender", async () => {
    const message = await (await start()).pass(letter(), { from: "" });
    expect([message.sender, signers(message)]).toEqual(["", ["example.com"]]);
  });

  it("finds an international domain by its A-label", async () => {
    const hop = await scriptedServer();
    const home = relayHome(hop.port, { domains: { "Bücher.example": {} } });
    home.addKey("xn--bcher-kva.example", "s1");
    const pass = deliveredBy((await relayIn(home)).port, hop);
    expect(signers(await pass(letter("ann@bücher.example")))).toEqual(["xn--bcher-kva.example"]);
  });

  it("leaves a subdomain out with subdomains: false", async () => {
    const { pass } = await start({ domains: { "example.com": { subdomains: false } } });
    expect(signers(await pass(letter("ann@news.example.com")))).toEqual([]);
  });

  it("refuses authors of whom only some are of one configured domain", async () => {
    const { port } = await start(TWO_DOMAINS);
    for (const from of [
      "ann@example.com, eve@other.test",
      "eve@other.test, ann@example.com",
      "ann@example.com, bob@example.org",
    ]) {
      expect(await submit(port, letter(from)), from).toMatch(/^550 5\.7\.1 From has authors at /);
    }
  });

  it("refuses a From that some would read as ours and some would not", async () => {
    const { port } = await start();
    for (const from of [
      "ann@example.com <eve@other.test>",
      "Ann <ann@example.com",
      "eve@other.test <ann@example.com>",
      "eve@other.test ann@example.com",
      "'ann@example.com'",
      "“ann@example.com”",
      "Ann &lt;ann@example.com&gt;",
      "<eve@other.test> <ann@example.com>",
    ]) {
      expect(await submit(port, letter(from)), from).toMatch(
        /^550 5\.6\.0 The From field is malformed/,
      );
    }
  });

  it("quotes a name that a program pasted in bare, and signs", async () => {
    const { pass, home } = await start();
    const cases = [
      ["Acme Corp, Inc. <bill@example.com>", '"Acme Corp, Inc." <bill@example.com>'],
      ["Müller, Hans <hans@example.com>", "=?utf-8?Q?M=C3=BCller=2C_Hans?= <hans@example.com>"],
      ["Joe @ Acme <joe@example.com>", '"Joe @ Acme" <joe@example.com>'],
      ['5" Disks <sales@example.com>', '"5\\" Disks" <sales@example.com>'],
      ['"Jorg Büro <jorg@example.com>', "=?utf-8?Q?=22Jorg_B=C3=BCro?= <jorg@example.com>"],
      ["Scanner scan@example.com", "Scanner <scan@example.com>"],
      ["My Website", "My Website <ann@example.com>"],
    ];
    const messages = [];
    for (const [from] of cases) messages.push(await pass(letter(from)));
    expect(messages.map(({ text }) => /^From: (.*)/m.exec(text)?.[1])).toEqual(
      cases.map(([, to]) => to),
    );
    const verdicts = await mailauth(
      messages.map(({ bytes }) => bytes),
      home.dns,
    );
    expect(verdicts).toEqual(cases.map(() => [true]));
  });

  it("leaves such a name as it is in other people's mail", async () => {
    const { pass } = await start();
    const text = letter("Acme Corp, Inc. <eve@other.test>", "Cc: Customers\r\n");
    expect((await pass(text)).text).toContain(text.split("\r\n\r\n")[0]);
  });

  it("refuses two From fields", async () => {
    const { port } = await start();
    for (const second of ["From: ann@example.com", "FROM : eve@other.test"]) {
      expect(await submit(port, letter(undefined, `${second}\r\n`))).toMatch(/^550 5\.6\.0 /);
    }
  });

  it("fills a missing From from the envelope sender, unless that is null too", async () => {
    const { pass, port } = await start();
    for (const from of ["", "From:\r\n", "From: Mailer <>\r\n"]) {
      const text = `${from}Subject: Hello\r\n\r\nHello.\r\n`;
      const message = await pass(text);
      expect(message.text.match(/^From:.*/gm)).toEqual(["From: ann@example.com"]);
      expect(signers(message)).toEqual(["example.com"]);
      expect(await submit(port, text, { from: "" })).toMatch(/^550 5\.6\.0 /);
    }
  });
});

describe("a client that is limited to some domains", () => {
  const limited = {
    ...TWO_DOMAINS,
    access: { networks: [{ network: "127.0.0.1", domains: ["example.com"] }] },
  };

  it("may use those and their subdomains", async () => {
    const { pass } = await start(limited);
    expect(signers(await pass(letter("ann@news.example.com")))).toEqual(["example.com"]);
  });

  it("may use no other, whatever unknownDomain says", async () => {
    const { port } = await start({ ...limited, unknownDomain: "pass" });
    expect(await submit(port, letter("bob@example.org"))).toBe(
      "550 5.7.1 Client 127.0.0.1 may not send as example.org",
    );
    for (const from of NOT_OURS)
      expect(await submit(port, letter(from)), from).toMatch(/^550 5\.7\.1 /);
  });

  it("cannot reach another by way of a stream's rewrite", async () => {
    const streams = {
      org: { match: { header: "X-Stream: org" }, rewrite: { from: "a@example.org" } },
    };
    const { port } = await start({ ...limited, streams });
    expect(await submit(port, letter(undefined, "X-Stream: org\r\n"))).toMatch(/^550 5\.7\.1 /);
  });
});

describe("bare names", () => {
  const cron = "From: root (Cron Daemon)\r\nTo: root\r\nSubject: Cron\r\n\r\nDone.\r\n";
  const envelope = { from: "root", to: ["root"] };

  it("are completed with the only domain, and signed", async () => {
    const { pass, home } = await start();
    const message = await pass(cron, envelope);
    expect(message).toMatchObject({ sender: "root@example.com", recipients: ["root@example.com"] });
    expect(message.text).toContain(
      "From: Cron Daemon <root@example.com>\r\nTo: root@example.com\r\n",
    );
    expect(await mailauth([message.bytes], home.dns)).toEqual([[true]]);
  });

  it("are completed in each address field, and the rest of its list is kept", async () => {
    const { pass } = await start();
    const cases = [
      ["Cc: ops", "Cc: ops@example.com"],
      ["Reply-To: Help <help>", "Reply-To: Help <help@example.com>"],
      [
        "Cc: Team: root, x@y.test;, John Smith",
        "Cc: Team: root@example.com, x@y.test;, John Smith",
      ],
      ["Cc: Doe, Jane <jane@y.test>", 'Cc: "Doe, Jane" <jane@y.test>'],
      ["Cc: root, Jane <jane@y.test>", "Cc: root@example.com, Jane <jane@y.test>"],
      ["Cc: undisclosed-recipients:;", "Cc: undisclosed-recipients:;"],
    ];
    for (const [given, mended] of cases) {
      const { text } = await pass(letter(undefined, `${given}\r\n`), { to: ["root@example.com"] });
      expect(text).toContain(`\r\n${mended}\r\n`);
    }
  });

  it("are left in a list so long that completing it would swell the header", async () => {
    const list = `Cc: a${",\r\n a".repeat(7000)}\r\n`;
    expect((await (await start()).pass(letter(undefined, list))).text).toContain(list);
  });

  it("are completed with defaultDomain", async () => {
    const { pass } = await start({ ...TWO_DOMAINS, defaultDomain: "example.org" });
    expect(signers(await pass(cron, envelope))).toEqual(["example.org"]);
  });

  it("are refused, with the remedy, where several domains could be meant", async () => {
    const { port } = await start(TWO_DOMAINS);
    expect(await submit(port, cron, envelope)).toMatch(/^550 5\.1\.7 .*<root>.*defaultDomain/);
    expect(await submit(port, letter(), { to: ["root"] })).toMatch(/^550 5\.1\.3 /);
  });
});
