import { expect, test } from "vitest";
import { upstreamSchema } from "../../src/config/upstream.js";
import { reviewDomain, reviewOptionsFor } from "../../src/dns/domain-review.js";
import { checkOtherSelector } from "../../src/dns/other-selectors.js";
import { openSurvey } from "../../src/dns/survey.js";
import { testDns, zoneOf } from "../support/dns.js";

const codes = ({ findings }) => findings.map(({ code }) => code);
const RUA = "rua=mailto:d@example.org";
const DIRECT = { url: "direct", sourceAddress: "192.0.2.25" };

async function review(records, upstream: unknown = DIRECT, domain = "example.org") {
  const { resolver } = await testDns(records);
  const settings = { upstream: upstreamSchema.parse(upstream) };
  return reviewDomain(resolver, domain, reviewOptionsFor(settings, domain));
}

test.each([
  ["-all", DIRECT, ["spf-allows-none"]],
  ["ip4:10.0.0.0/8 ip6:fd00::1 -all", DIRECT, ["spf-private-only"]],
  ["ip4:192.0.2.26 ~all", DIRECT, ["spf-address-missing"]],
  ["ip4:192.0.2.0/24 -all", DIRECT, []],
  ["ip4:192.0.2.0/24 -all", "direct", ["spf-unverified"]],
  ["ip4:192.0.2.0/24 -all", "smtp://smtp.office365.com", ["spf-provider-missing"]],
])("v=spf1 %s with %j draws %j", async (terms, upstream, expected) => {
  const { spf } = await review({ "example.org": { txt: `v=spf1 ${terms}` } }, upstream);
  expect(codes(spf)).toEqual(expected);
});

test.each([
  [RUA, "none", ["dmarc-no-policy", "dmarc-policy-none"]],
  [`p=reject; t=y; ${RUA}`, "quarantine", ["dmarc-testing"]],
  [`p=reject; pct=0; ${RUA}`, "quarantine", ["dmarc-partial"]],
  [`p=reject; sp=none; ${RUA}`, "reject", ["dmarc-weak-subdomains"]],
  [`p=reject; np=rejct; ${RUA}`, "none", ["dmarc-invalid", "dmarc-policy-none"]],
  [`p=reject; pn=reject; ${RUA}`, "reject", ["dmarc-bad-tag"]],
  ["p=reject; rua=mailto:d@other.test", "reject", ["dmarc-reports-refused"]],
  ["p=reject; rua=mailto:d@agreed.test", "reject", []],
])("v=DMARC1; %s means %s and draws %j", async (tags, policy, expected) => {
  const { dmarc } = await review({
    "_dmarc.example.org": { txt: `v=DMARC1; ${tags}` },
    "example.org._report._dmarc.agreed.test": { txt: "v=DMARC1" },
  });
  expect([dmarc.effectivePolicy, codes(dmarc)]).toEqual([policy, expected]);
});

test("a department's record covers its subdomains", async () => {
  const records = { "_dmarc.dept.example.org": { txt: "v=DMARC1; p=reject" } };
  const { dmarc } = await review(records, DIRECT, "mail.dept.example.org");
  expect(dmarc).toMatchObject({ name: "_dmarc.dept.example.org", policy: "reject" });
});

test("a dangling Microsoft 365 CNAME is a fault", async () => {
  const { endpoint } = await testDns({
    ...zoneOf("example.org"),
    "selector1._domainkey.example.org": { cname: "selector1._domainkey.x.onmicrosoft.com" },
  });
  const survey = openSurvey({
    servers: [endpoint],
    authoritative: true,
    authoritativePort: endpoint.port,
  });
  const { findings } = await checkOtherSelector(survey, "example.org", "selector1", "settings");
  expect(findings).toMatchObject([{ level: "fault", code: "alias-dangling" }]);
});
