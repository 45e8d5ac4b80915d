import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { checkDmarc } from "../../src/check/auth/dmarc.js";
import { headerOf } from "../../src/check/mailbox/examine.js";
import { TreeWalk } from "../../src/dns/tree-walk.js";
import { lineage } from "../../src/message/domain.js";
import { missing } from "../support/presence.js";

const NODE = "/opt/node24/bin/node";
const MAILAUTH = "/opt/mailauth7/node_modules/mailauth/lib/dmarc/index.js";
const PEER = `
const { dmarc } = require(${JSON.stringify(MAILAUTH)});
const cases = JSON.parse(require("fs").readFileSync(0, "utf8"));
Promise.all(cases.map(async ({ zone, author, signer }) => {
  const resolver = async (name) => {
    if (zone[name]) return zone[name].map((text) => [text]);
    throw Object.assign(new Error(name), { code: "ENOTFOUND" });
  };
  const it = await dmarc({ headerFrom: "a@" + author, dkimDomains: [signer], resolver });
  return [it.status.result, it.policy ?? null, it.domain];
})).then((all) => console.log(JSON.stringify(all)));`;

let seed = 9989;
const below = (n) => (seed = (seed * 48_271) % 2_147_483_647) % n;
const pick = (...items) => items[below(items.length)];
const tag = (name, ...values) => (below(2) ? `; ${name}=${pick(...values)}` : "");
const policy = () => pick("none", "quarantine", "reject", "Reject", "none", "reject", "rejet");
const record = () =>
  pick("v=DMARC1", "v=DMARC1", "v = DMARC1", "v=dmarc1") +
  (below(8) ? `; p=${policy()}` : "") +
  [tag("sp", policy()), tag("np", policy()), tag("psd", "y", "n", "u"), tag("t", "y", "n")].join(
    "",
  ) +
  tag("adkim", "r", "s") +
  tag("rua", "mailto:d@example.com", "d@example.com");

function generated() {
  const author = [...Array.from({ length: 1 + below(10) }, () => pick("a", "b")), "test"].join(".");
  const signer = pick("", "a.", "c.") + pick(...lineage(author));
  const zone = below(2) ? { [author]: ["192.0.2.1"] } : {};
  for (const name of new Set([...lineage(author), signer])) {
    if (below(3) === 0) zone[`_dmarc.${name}`] = below(10) ? [record()] : [record(), record()];
  }
  return { zone, author, signer };
}

test.skipIf(missing("mailauth 7", existsSync(NODE) && existsSync(MAILAUTH)))(
  "result, policy and organisational domain agree with mailauth 7 over 3,000 zones",
  async () => {
    const cases = Array.from({ length: 3000 }, generated);
    const theirs = JSON.parse(execFileSync(NODE, ["-e", PEER], { input: JSON.stringify(cases) }));
    expect(new Set(theirs.map(([result]) => result))).toEqual(new Set(["pass", "fail", "none"]));
    for (const [index, { zone, author, signer }] of cases.entries()) {
      const ask = async (name) =>
        zone[name] ? { kind: "found", records: zone[name] } : { kind: "no-domain" };
      const resolver = { txt: ask, a: ask };
      const signatures = [{ result: "pass", domain: signer }];
      const ours = await checkDmarc(resolver, headerOf(Buffer.from(`From: a@${author}\r\n\r\n`)), {
        signatures,
      });
      const organisation = await new TreeWalk(resolver).organisationalDomain(author);
      // Where a broken record leaves no policy, we say permerror and mailauth says none.
      const result = ours.result.replace("permerror", "none");
      expect([result, ours.policy, organisation], JSON.stringify(cases[index])).toEqual(
        theirs[index],
      );
    }
  },
);
