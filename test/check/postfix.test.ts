import { execFileSync } from "node:child_process";
import { utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { reviewPostfix } from "../../src/check/postfix/review.js";
import { readPostfixSettings } from "../../src/check/postfix/settings.js";
import { milterSchema } from "../../src/config/milter.js";
import { milterHome } from "../support/milter.js";
import { findProgram, missingProgram } from "../support/presence.js";
import { relayHome } from "../support/relay.js";
import { scratchFolder } from "../support/scratch.js";

const MAIN = `compatibility_level = 3.6
smtpd_milters = inet:localhost:8891
non_smtpd_milters = $smtpd_milters
internal_mail_filter_classes = bounce
`;
const MASTER = `smtp inet n - y - - smtpd
pickup unix n - y 60 1 pickup
cleanup unix n - y - 0 cleanup
smtp unix - - y - - smtp
relay unix - - y - - smtp
`;

function postfixFolder(main = "", master = "") {
  const folder = scratchFolder();
  for (const [name, text] of Object.entries({ main: MAIN + main, master: MASTER + master })) {
    writeFileSync(join(folder, `${name}.cf`), `${text}\n`);
    // postconf waits for a file that has only just been written.
    utimesSync(join(folder, `${name}.cf`), 1e9, 1e9);
  }
  return folder;
}

function review(main: string, master = "", settings = {}) {
  const milter = milterSchema.parse({ address: "127.0.0.1:8891", ...settings });
  const findings = reviewPostfix(postfixFolder(main, master), { milter, messageSize: 25e6 });
  return findings.map(({ level, message }) => `${level} ${message}`);
}

const only = (...patterns: RegExp[]) => patterns.map((it) => expect.stringMatching(it));

describe("config check --postfix", () => {
  it.each([
    "",
    "# milter_default_action = accept",
    "milter_default_action = accept\nmilter_default_action = tempfail",
    "milter_default_action = accept\nsmtpd_milters = {inet:127.0.0.1:8891, default_action = tempfail}",
    "smtpd_milters = inet:localhost:11332,\n# Then ours.\n  inet:127.0.0.1:8891",
    "smtp_line_length_limit = 0\nsmtp_generic_maps =\nheader_checks = regexp:/x",
  ])("finds nothing wrong in %j", (main) => expect(review(main)).toEqual([]));

  it.each([
    ["milter_default_action = accept", /^fault milter_default_action is accept.*unsigned/],
    ["milter_default_action = reject", /^fault milter_default_action is reject/],
    ["non_smtpd_milters = { $smtpd_milters, default_action=accept }", /^fault default_action in/],
    ["non_smtpd_milters =", /^fault non_smtpd_milters .*Add inet:127.0.0.1:8891/],
    ["non_smtpd_milters = inet:8891@localhost", /^fault non_smtpd_milters does not reach/],
    ["non_smtpd_milters = inet:localhost:8892", /^fault non_smtpd_milters does not reach/],
    ["non_smtpd_milters = $smtpd_milters unix:footer", /^warning .*runs unix:footer after/],
    ["receive_override_options = no_milters", /^fault receive_override_options/],
    ["smtp_line_length_limit = 990", /^fault smtp_line_length_limit is 990/],
    ["milter_protocol = 2", /^warning milter_protocol is 2/],
    ["internal_mail_filter_classes =", /^warning internal_mail_filter_classes/],
    ["message_size_limit = 0", /^warning message_size_limit/],
    ...`smtp_generic_maps smtp_header_checks smtp_mime_header_checks smtp_nested_header_checks
      smtp_body_checks milter_header_checks content_filter smtpd_proxy_filter smtpd_milter_maps`
      .split(/\s+/)
      .map((name) => [`${name} = hash:/x`, new RegExp(`^warning ${name} `)] as const),
  ])("names %j once", (main, finding) => expect(review(main)).toEqual(only(finding)));

  it.each([
    ["smtpd\n  -o smtpd_milters=", /^warning smtpd_milters of the service 587 does not reach/],
    ["smtpd -o receive_override_options=no_address_mappings,no_milters", /^warning .*no_milters/],
    ["smtpd\n -o { milter_default_action = accept }", /^fault .* of the service 587 is accept/],
    ["smtp -osmtp_generic_maps=hash:/x", /^warning smtp_generic_maps of the service 587/],
  ])("judges a service by its own options: %j", (command, finding) => {
    expect(review("", `587 inet n - y - - ${command}`)).toEqual(only(finding));
  });

  it("names the default action even before Postfix calls the milter", () => {
    const findings = review("smtpd_milters = unix:opendkim\nmilter_default_action = accept");
    expect(findings).toEqual(only(/^fault smtpd_milters/, /is accept/, /^fault non_smtpd_milters/));
  });

  it("knows what a chroot does to a socket's path", () => {
    const inside = { address: "unix:/var/spool/postfix/dkim/sock" };
    expect(review("smtpd_milters = unix:dkim/sock", "", inside)).toEqual([]);
    expect(review("smtpd_milters = local:/dkim/sock", "", inside)).toEqual([]);
    expect(review(`smtpd_milters = ${inside.address}`, "", inside)[0]).toMatch(/Add unix:dkim/);
    const outside = { address: "unix:/run/dkim/sock" };
    expect(review(`smtpd_milters = ${outside.address}`, "", outside)[0]).toMatch(/in a chroot/);
  });

  it("wants a trial to come after a signer, and never to stop mail", () => {
    const trial = { trial: "true" };
    const ours = "{ inet:127.0.0.1:8891, default_action=accept }";
    expect(review(`smtpd_milters = unix:dkim, ${ours}`, "", trial)).toEqual([]);
    expect(review("", "", trial)).toEqual(
      only(/^fault smtpd_milters has no/, /^fault non_smtpd/, /^warning .*mail stops/),
    );
  });

  it.skipIf(missingProgram("postconf"))("reads values as postconf does", () => {
    const folder = postfixFolder(`one = inet:a:1\nnone =
smtpd_milters = \${one}, $(one)\n\t# A comment.\n\n  \${one?inet:b:2} \${none?x} \${none:inet:c:3}
content_filter=\${none?{a}:{b$one}}`);
    const { get } = readPostfixSettings(folder);
    const names = `non_smtpd_milters content_filter milter_protocol message_size_limit
      smtp_line_length_limit queue_directory`.split(/\s+/);
    const theirs = execFileSync(findProgram("postconf")!, ["-c", folder, "-xh", ...names]);
    const ours = names.map((name) => get(name).value.replace(/ +/g, " "));
    expect(ours).toEqual(String(theirs).trimEnd().split("\n"));
  });

  it("exits 1 for an error, and gives its file and line", async () => {
    const home = milterHome({ address: "127.0.0.1:8891" });
    const check = (...args: string[]) => home.runIn("config", "check", "--postfix", ...args);
    const good = await check(postfixFolder());
    expect(good.stdout).toMatch(/Listens +127.0.0.1:8891 \(milter\)[^]*0 errors and 0 warnings/);
    expect(good.status).toBe(0);
    const folder = postfixFolder("milter_default_action = accept");
    const stderr = expect.stringContaining(`Error: ${folder}/main.cf, line 5: milter_default`);
    expect(await check(folder)).toMatchObject({ status: 1, stderr });
    expect(JSON.parse((await check(folder, "--json")).stdout)).toMatchObject({
      ok: false,
      postfix: [{ level: "fault", setting: "milter_default_action", line: 5 }],
    });
  });

  it("exits 2 if it cannot judge", async () => {
    for (const [home, folder, error] of [
      [milterHome(), scratchFolder(), /Cannot read .*main.cf/],
      [milterHome(), postfixFolder("smtpd_milters = $non_smtpd_milters"), /line 5: .*itself/],
      [milterHome(), postfixFolder("nonsense"), /line 5: expected a name/],
      [relayHome(9), postfixFolder(), /no milter section/],
    ] as const) {
      const stderr = expect.stringMatching(error);
      const result = await home.runIn("config", "check", "--postfix", folder);
      expect(result).toMatchObject({ status: 2, stderr });
    }
  });
});
