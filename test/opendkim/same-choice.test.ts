import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { run } from "../support/command.js";
import { rsaKey } from "../support/keys.js";
import { findProgram, missingProgram } from "../support/presence.js";
import { deliveredBy, letter, relayHome, relayIn } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { installation, ONE_KEY, PATTERNS, TABLES } from "./installation.js";

function tagsOf(value: string) {
  const tags = value.replace(/\s/g, "").split(";");
  return Object.fromEntries(tags.map((tag) => tag.split("=", 2)));
}

/** Imports, and gives the tags that OpenDKIM and a running relay each put on a message. */
async function bothSigners(files: Record<string, string>) {
  const old = installation({ ...files, conf: `Mode s\nRequireSafeKeys no\n${files.conf}` });
  const { said } = await old.import();
  const hop = await scriptedServer();
  const { domains, streams, access } = parse(readFileSync(old.settingsFile, "utf8"));
  const keys = join(old.folder, "new", "keys");
  const { port } = await relayIn(relayHome(hop.port, { domains, streams, access, keys }));
  const deliver = deliveredBy(port, hop);

  async function sign(message: string) {
    const file = join(old.folder, "message");
    writeFileSync(file, message);
    const { stdout } = await run(findProgram("opendkim")!, ["-x", old.conf, "-t", file, "-vvv"]);
    const { text } = await deliver(message);
    const all = (pattern: RegExp, source: string) =>
      [...source.matchAll(pattern)].map(([, value]) => tagsOf(value));
    return {
      theirs: all(/hname='DKIM-Signature' hvalue='([^']+)'/g, stdout),
      ours: all(/^DKIM-Signature:(.*(?:\r\n[ \t].*)*)/gm, text),
    };
  }
  return { sign, differences: said.filter((line) => line.startsWith("differs")) };
}

const names = (signatures: Record<string, string>[]) =>
  signatures
    .map(({ d, s }) => `${s}/${d}`)
    .toSorted()
    .join(" ");

async function expectChoices(files: Record<string, string>, expected: Record<string, string>) {
  const { sign, differences } = await bothSigners(files);
  for (const [sender, choice] of Object.entries(expected)) {
    const { theirs, ours } = await sign(letter(sender));
    expect([sender, names(theirs), names(ours)]).toEqual([sender, choice, choice]);
  }
  return differences;
}

// OpenDKIM reads no table line long enough for a larger key.
const inline = rsaKey("short", 1024)
  .key.export({ type: "pkcs1", format: "der" })
  .toString("base64");
const keytable = `
a      a.test:mail:$/one.key
news   a.test:news:$/two.key
below  a.test:below:$/two.key
b      b.test:2026:${inline}
eu     eu.b.test:eu:$/one.key
own    %:own:$/keys/%.key
d.test d.test:named:$/one.key
`;
const files = { keytable, "keys/c.test.key": rsaKey("two").pem };

describe.skipIf(missingProgram("opendkim"))("OpenDKIM, and Sealpost after the import", () => {
  it("choose the first line of a refile that matches", async () => {
    const signing = ` *@a.test below\nNews@a.test news\n*@a.test a\nlate@a.test news\n*@shop.a.test news
*@*.a.test below\n*@eu.b.test eu\n*@b.test b\n*@c.test own\n*@d.test %`;
    const differences = await expectChoices(
      { ...files, conf: PATTERNS, signing },
      {
        "ann@a.test": "mail/a.test",
        "NEWS@A.test": "news/a.test",
        "late@a.test": "mail/a.test",
        "ann@shop.a.test": "news/a.test",
        "ann@x.shop.a.test": "below/a.test",
        "news@x.a.test": "below/a.test",
        "ann@b.test": "2026/b.test",
        "ann@eu.b.test": "eu/eu.b.test",
        "ann@us.b.test": "",
        "ann@c.test": "own/c.test",
        "ann@d.test": "named/d.test",
        "ann@nota.test": "",
      },
    );
    expect(differences).toEqual([]);
  });

  it("read a refile's lines as regular expressions", async () => {
    const signing = String.raw`(news|Sales)@a.test news
      ^bills?@a.test below
      shop[0-2]{1,2}@a.test news
      x[^a-y]@a.test below
      [[:digit:]]*@a.test below
      a.b+c@a.test news
      dot\.@a.test news
      *@(a|x.a).test a`.replace(/\n +/g, "\n");
    const differences = await expectChoices(
      { ...files, conf: PATTERNS, signing: `${signing}\n*@*.a.test a` },
      {
        "news@a.test": "news/a.test",
        "SALES@a.test": "news/a.test",
        "newsales@a.test": "mail/a.test",
        "bill@a.test": "below/a.test",
        "bills@a.test": "below/a.test",
        "shop21@a.test": "news/a.test",
        "shop3@a.test": "mail/a.test",
        "xz@a.test": "below/a.test",
        "xb@a.test": "mail/a.test",
        "7up@a.test": "below/a.test",
        "a.b+c@a.test": "news/a.test",
        "axbbc@a.test": "mail/a.test",
        "dot@a.test": "mail/a.test",
        "news@x.a.test": "mail/a.test",
      },
    );
    expect(differences).toEqual([]);
  });

  it("choose the first of several patterns that overlap", async () => {
    const signing = `news-old@a.test a\n*-test@a.test a\nnews-*@a.test news\n*-eu@a.test below
shop-*@a.test news\nnews-late@a.test below\n*@a.test a`;
    const differences = await expectChoices(
      { ...files, conf: PATTERNS, signing },
      {
        "news-@a.test": "news/a.test",
        "News-Daily@a.test": "news/a.test",
        "news-old@a.test": "mail/a.test",
        "news-late@a.test": "news/a.test",
        "news-test@a.test": "mail/a.test",
        "news-eu@a.test": "news/a.test",
        "shop-eu@a.test": "below/a.test",
        "shop-us@a.test": "news/a.test",
        "news@a.test": "mail/a.test",
      },
    );
    expect(differences).toEqual([]);
  });

  it("leave the inner ends of a bare | open", async () => {
    await expectChoices(
      { ...files, conf: PATTERNS, signing: "news@a.test|sales@a.test news\n*@a.test a" },
      {
        "news@a.test": "news/a.test",
        "oldnews@a.test": "mail/a.test",
        "presales@a.test": "news/a.test",
      },
    );
  });

  it("read the patterns of a Domain refile", async () => {
    await expectChoices(
      { conf: `${ONE_KEY}Domain refile:$/domains`, domains: "(a|b).test" },
      { "ann@a.test": "mail/a.test", "ann@b.test": "mail/b.test", "ann@c.test": "" },
    );
  });

  it("choose the most specific line of a file, wherever it stands", async () => {
    const signing = `.a.test below\na.test a\nnews@a.test news\n.shop.a.test news\nb.test b
      b.test a\n*@c.test own\neu.b.test eu\n.eu.b.test eu`;
    const differences = await expectChoices(
      { ...files, conf: TABLES, signing },
      {
        "ann@a.test": "mail/a.test",
        "news@a.test": "news/a.test",
        "ann@x.a.test": "below/a.test",
        "ann@shop.a.test": "below/a.test",
        "ann@x.shop.a.test": "news/a.test",
        "ann@b.test": "2026/b.test",
        "ann@x.b.test": "",
        "ann@x.eu.b.test": "eu/eu.b.test",
        "ann@c.test": "",
      },
    );
    expect(differences).toEqual([]);
  });

  it("sign by every line that matches, with MultipleSignatures", async () => {
    await expectChoices(
      {
        ...files,
        conf: `${PATTERNS}MultipleSignatures yes`,
        signing: "*@a.test a\nnews@a.test news",
      },
      { "ann@a.test": "mail/a.test", "news@a.test": "mail/a.test news/a.test" },
    );
  });

  it("sign for each domain that has a key on disk, where one line serves them all", async () => {
    const differences = await expectChoices(
      { ...files, "keys/e.test.key": rsaKey().pem, conf: PATTERNS, signing: "* own" },
      { "ann@c.test": "own/c.test", "ann@e.test": "own/e.test" },
    );
    expect(differences).toEqual([expect.stringMatching(/signing:1 .*Name each with --domain/)]);
  });

  it.each([
    ["", "", ""],
    ["SubDomains yes", "mail/a.test", "mail/eu.a.test"],
  ])("treat the subdomains of a Domain list alike: %j", async (more, below, belowEu) => {
    const differences = await expectChoices(
      { conf: `${ONE_KEY}Include $/more\n${more}`, more: "domain a.test, eu.a.test,B.test" },
      { "ann@b.test": "mail/b.test", "ann@x.a.test": below, "ann@x.eu.a.test": belowEu },
    );
    expect(differences).toEqual([]);
  });

  it("write the same a=, c=, i=, lifetime and signed fields", async () => {
    const { sign } = await bothSigners({
      conf: `KeyTable csl:a=a.test:mail:$/one.key\nSigningTable csl:a.test=a:post@%
        Canonicalization relaxed\nSignatureTTL 604800\nOversignHeaders From,Subject
        SignHeaders *,+X-Order-*,-Cc\nOmitHeaders *,+Date`,
    });
    const fields =
      `Cc Reply-To Sender Resent-Sender Resent-To Resent-Message-ID In-Reply-To References
      List-Id List-Post X-Order-Id X-Other Keywords Message-ID`.split(/\s+/);
    const more = fields.map((name) => `${name}: <x@a.test>\r\n`).join("");
    const { theirs, ours } = await sign(letter("ann@a.test", more));
    const shape = ({ a, c, i, t, x, h }: Record<string, any>) => {
      return { a, c, i, lifetime: x - t, h: h.toLowerCase().split(":").toSorted() };
    };
    expect(shape(ours[0])).toEqual(shape(theirs[0]));
    expect(ours[0].i).toBe("post@a.test");
  });
});
