import { expect, test } from "vitest";
import { scriptedServer } from "../../support/scripted-server.js";
import { testTransport, transportSettings } from "../../support/transport.js";

async function meaning(message: string, replies: object) {
  const hop = await scriptedServer({ script: { message } });
  const { results, failure } = await testTransport({ upstream: { url: hop.url, replies } }).send();
  return failure?.kind ?? (results[0].unclear ? "unclear" : results[0].kind);
}

test.each([
  ["550 5.7.1 Blocked by DLP rule 7", "dlp rule \\d+", "bounce", "refused"],
  ["554 5.2.0 Cannot submit", "^554 5\\.2\\.0", "bounce", "refused"],
  ["451 4.7.1 Never again", "never", "bounce", "refused"],
  ["550 5.1.1 Directory is being rebuilt", "rebuilt", "defer", "deferred"],
  ["550 5.4.5 Daily limit", "daily", "defer", "deferred"],
  ["550 Guthaben aufgebraucht", "^550 Guthaben", "pause", "refuses-us"],
  ["451 4.3.0 Out of credit", "credit", "pause", "refuses-us"],
  ["550 5.7.1 Something else", "credit", "pause", "unclear"],
  ["250 2.0.0 Queued, credit is low", "credit", "bounce", "accepted"],
])("%s under the rule %s: %s is %s", async (said, match, action, expected) => {
  expect(await meaning(said, [{ match, action }])).toBe(expected);
});

test("the first rule that matches holds", async () => {
  const rules = ["defer", "bounce"].map((action) => ({ match: "policy", action }));
  expect(await meaning("550 5.7.1 Policy", rules)).toBe("deferred");
});

test("a pattern that backtracks without end defers the mail", async () => {
  const rules = [{ match: "(a+)+$", action: "bounce" }];
  expect(await meaning(`550 5.7.1 ${"a".repeat(80)}!`, rules)).toBe("deferred");
});

test.each([
  [{ replies: [{ match: "limit (", action: "pause" }] }, /not a regular expression.*backslash/],
  [{ replies: [{ match: " ", action: "pause" }] }, /would match every reply/],
  [{ replies: [{ match: "x", action: "drop" }] }, /bounce.*defer.*pause/],
  [{ mechanism: "login" }, /no effect without user and password/],
  [{ user: "ann", password: "x", mechanism: "ntlm" }, /plain or login/],
])("the setting %j is refused", (more, cause) => {
  expect(() => transportSettings({ upstream: { url: "smtp://127.0.0.1", ...more } })).toThrow(
    cause,
  );
});
