import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { parse, stringify } from "yaml";
import { startAdmin } from "../../src/admin/admin.js";
import { FlowRecord } from "../../src/admin/flow.js";
import { Meter } from "../../src/admin/meter.js";
import { HOUR, MINUTE } from "../../src/base/clock.js";
import { parseSettings } from "../../src/config/load.js";
import { loadSnapshot } from "../../src/directory/from-settings.js";
import { adminOn, adminSettings, asker, NOTE } from "../support/admin.js";
import { certificateAuthority } from "../support/certificates.js";
import { run } from "../support/command.js";
import { fakeClock } from "../support/fake-clock.js";
import { missingProgram } from "../support/presence.js";
import { recordingLog } from "../support/recording-log.js";
import { letter, relayHome, submit } from "../support/relay.js";
import { scratchFolder } from "../support/scratch.js";
import { scriptedServer } from "../support/scripted-server.js";
import { temporaryStore } from "../support/store.js";

const ROOT = join(import.meta.dirname, "../..");
const ALERTS = join(ROOT, "deploy/alerts.yml");
const rules: any[] = parse(readFileSync(ALERTS, "utf8")).groups[0].rules;

async function afterSomeMail() {
  const RCPT = ({ address }: any) => (address.startsWith("gone") ? "550 5.1.1 No" : undefined);
  const hop = await scriptedServer({ script: { RCPT } });
  const api = await adminOn(relayHome(hop.port));
  await submit(api.port, letter("ann@news.example.com"));
  await submit(api.port, letter("stranger@elsewhere.test"));
  await api.post({ ...NOTE, to: "gone@example.net" });
  await api.post({ ...NOTE, from: "stranger@elsewhere.test" });
  await expect.poll(() => api.metric('sealpost_outcomes_total{outcome="delivered"}')).toBe(3);
  return api;
}

it("counts mail from SMTP and HTTP alike, under no name that a message chose", async () => {
  const { ask } = await afterSomeMail();
  const { text } = await ask("GET /metrics");
  expect(text.split("\n")).toEqual(
    expect.arrayContaining([
      "sealpost_accepted_total 3",
      'sealpost_signed_total{domain="example.com"} 2',
      'sealpost_unsigned_total{reason="unknown-domain"} 1',
      'sealpost_refused_total{reason="from-domain"} 1',
      'sealpost_outcomes_total{outcome="bounced"} 1',
      'sealpost_reports_total{signed="true"} 1',
      "sealpost_commit_duration_seconds_count 3",
      "sealpost_delivery_latency_seconds_count 3",
      'sealpost_queue_recipients{state="queued"} 0',
      'sealpost_key_usable{domain="example.com",selector="s1"} 1',
    ]),
  );
  expect(text).not.toMatch(/elsewhere|news\.|example\.net|@/);
});

const authority = certificateAuthority();

/** Saves a certificate that lasts until that year begins, over any that is there. */
function certify(home: ReturnType<typeof relayHome>, year: number) {
  const notAfter = new Date(Date.UTC(year, 0));
  const { cert, key } = authority.issue(["relay.example.com"], { notAfter }).save(home.folder);
  home.configure({ tls: { cert, key } });
  return home;
}

it("gives the expiry of the certificate in use, and not of one that waits for a reload", async () => {
  const { metric, home, reload } = await adminOn(certify(relayHome(9), 2040));
  const expiry = () => metric('sealpost_certificate_expiry_timestamp_seconds{setting="tls"}');
  expect(await expiry()).toBe(Date.UTC(2040, 0) / 1000);
  certify(home, 2041);
  expect(await expiry()).toBe(Date.UTC(2040, 0) / 1000);
  await reload();
  expect(await expiry()).toBe(Date.UTC(2041, 0) / 1000);
});

it("has each series that an alert watches from the start, and the docs name each", async () => {
  const { text } = await (await adminOn(certify(relayHome(9), 2040))).ask("GET /metrics");
  const lines = text.split("\n");
  const watched = rules.flatMap(({ expr }) => [
    ...expr.matchAll(/(sealpost_\w+)(?:\{(\w+="[^"]*")\})?/g),
  ]);
  for (const [series, name, label = ""] of watched) {
    expect(
      lines.some((line) => line.startsWith(name) && line.includes(label)),
      series,
    ).toBe(true);
  }
  const page = readFileSync(join(ROOT, "docs/metrics.md"), "utf8");
  for (const [, name] of text.matchAll(/^# TYPE (\w+)/gm)) expect(page).toContain(`\`${name}\``);
  for (const { alert } of rules) expect(page).toContain(`\`${alert}\``);
});

it("is not ready where the disk is short", async () => {
  const { ask, metric } = await adminOn(relayHome(9, { limits: { freeDisk: "1000000GiB" } }));
  expect(await ask("GET /readyz")).toMatchObject({ status: 503, body: { reason: "disk-space" } });
  expect(await metric("sealpost_disk_ok")).toBe(0);
  expect(await metric('sealpost_refused_total{reason="disk-space"}')).toBe(0);
});

describe("while the store is away", () => {
  async function adminOver(answer: () => Promise<unknown>) {
    const home = relayHome(9, { admin: adminSettings() });
    const [clock, log] = [fakeClock(), recordingLog()];
    const snapshot = await loadSnapshot(parseSettings(home.settings, home.folder));
    const store: any = {
      depth: answer,
      checkWritable: answer,
      state: { get: answer },
      access: () => ({ read: answer, write: answer }),
    };
    const meter = new Meter({ state: store.state, clock, log });
    const settings = snapshot.settings.admin;
    const admin = await startAdmin({
      settings,
      snapshot: () => snapshot,
      submissions: { hasRoom: () => true },
      delivery: { destinations: () => [], failingUpstreams: () => [] },
      rotation: { status: () => [] },
      keyWatch: { latest: () => [] },
      store,
      meter,
      clock,
      log,
    } as any);
    onTestFinished(() => admin.stop());
    return { ask: asker(`http://127.0.0.1:${admin.address.port}`), clock, log };
  }

  it("health and metrics answer, and readiness does not, until it is back", async () => {
    let away = true;
    const { ask, log } = await adminOver(async () => {
      if (away) throw new Error("db.internal refuses");
      return { queued: 4, held: 0, failed: 0, oldestAge: 0 };
    });
    expect((await ask("GET /healthz")).status).toBe(200);
    expect((await ask("GET /readyz")).status).toBe(503);
    const { text } = await ask("GET /metrics");
    expect(text).toContain("\nsealpost_store_up 0\n");
    expect(text).not.toContain("sealpost_queue_");
    expect(await ask("GET /api/overview")).toMatchObject({ status: 503 });
    expect(log.lines.at(-1)).toMatchObject({ level: "error", cause: "db.internal refuses" });

    away = false;
    expect((await ask("GET /readyz")).status).toBe(200);
    expect((await ask("GET /metrics")).text).toContain('recipients{state="queued"} 4\n');
  });

  it("one that hangs is asked once, and holds up no scrape", async () => {
    let asked = 0;
    const { ask, clock } = await adminOver(() => new Promise(() => asked++));
    const scrape = ask("GET /metrics");
    await expect.poll(() => asked).toBe(1);
    await clock.advance(3000);
    expect((await scrape).text).toContain("\nsealpost_store_up 0\n");
    expect((await ask("GET /metrics")).status).toBe(200);
    expect(asked).toBe(1);
  });
});

it("adds up the flow of two relays, and keeps it for a day", async () => {
  const clock = fakeClock();
  const { state } = await temporaryStore({ clock });
  const [one, two] = [new FlowRecord(state, clock), new FlowRecord(state, clock)];
  for (const flow of [one, two, two]) flow.count("accepted");
  const saving = Promise.all([one.save(), two.save()]);
  one.count("accepted");
  await saving;
  await clock.advance(2 * MINUTE);
  one.count("bounced");
  const { points } = await one.read("hour");
  expect(points).toHaveLength(60);
  expect(points.slice(-3)).toMatchObject([{ accepted: 4 }, { accepted: 0 }, { bounced: 1 }]);

  await one.save();
  await clock.advance(23 * HOUR);
  const later = new FlowRecord(state, clock);
  expect((await later.read("hour")).totals.accepted).toBe(0);
  expect((await later.read("day")).totals).toMatchObject({ accepted: 4, bounced: 1 });
  await clock.advance(HOUR);
  expect((await later.read("day")).totals.accepted).toBe(0);
});

const KEY = 'domain="example.com",selector="s1"';
const ONE_MORE = "0x5 1x200";
const outcome = (name: string) => `sealpost_outcomes_total{outcome="${name}"}`;

/** A relay at work, sampled each minute. It raises no alert. */
const WELL: Record<string, string> = {
  up: "1x1500",
  sealpost_store_up: "1x1500",
  sealpost_disk_ok: "1x1500",
  sealpost_certificate_expiry_timestamp_seconds: "2000000x1500",
  sealpost_accepted_total: "0+100x1500",
  [outcome("delivered")]: "0+99x1500",
  [outcome("bounced")]: "0+1x1500",
  sealpost_queue_oldest_age_seconds: "3600x1500",
  'sealpost_queue_recipients{state="queued"}': "5x1500",
  'sealpost_queue_recipients{state="held"}': "0x1500",
  'sealpost_refused_total{reason="login"}': "0+1x1500",
  'sealpost_refused_total{reason="size"}': "0+9x1500",
  'sealpost_domain_pending{domain="example.com"}': "0x1500",
  [`sealpost_key_usable{${KEY}}`]: "1x1500",
  [`sealpost_key_age_seconds{${KEY}}`]: "9000000x1500",
  [`sealpost_key_dns_state{${KEY},state="fault"}`]: "0x1500",
};

/** What differs from that, the time, and the only alerts that may then be firing. */
const TROUBLES: [Record<string, string>, string, string][] = [
  [{}, "1450m", ""],
  [{ up: "1 0x9" }, "5m", "SealpostDown"],
  [{ up: "1 0 1x9" }, "2m", ""],
  [{ up: "1 stale" }, "5m", "SealpostDown"],
  [{ sealpost_store_up: "0x9" }, "5m", "SealpostStoreAway"],
  [
    { sealpost_certificate_expiry_timestamp_seconds: "1000000x9" },
    "1m",
    "SealpostCertificateExpires",
  ],
  [{ sealpost_disk_ok: "0x9" }, "5m", "SealpostDiskShort"],
  [{ 'sealpost_refused_total{reason="storage"}': ONE_MORE }, "8m", "SealpostCannotStore"],
  [{ 'sealpost_refused_total{reason="storage"}': ONE_MORE }, "20m", ""],
  [{ 'sealpost_refused_total{reason="sign-error"}': ONE_MORE }, "8m", "SealpostSigningFails"],
  [{ 'sealpost_unsigned_total{reason="sign-error"}': ONE_MORE }, "8m", "SealpostSigningFails"],
  [{ 'sealpost_unsigned_total{reason="unknown-domain"}': ONE_MORE }, "8m", "SealpostUnsignedMail"],
  [{ [`sealpost_key_usable{${KEY}}`]: "0x9" }, "1m", "SealpostKeyUnusable"],
  [{ [`sealpost_key_age_seconds{${KEY}}`]: "32000000x9" }, "1m", "SealpostKeyOld"],
  [{ [`sealpost_key_dns_state{${KEY},state="fault"}`]: "1x30" }, "20m", "SealpostKeyRecordWrong"],
  [
    { [`sealpost_key_dns_state{${KEY},state="unknown"}`]: "1x200" },
    "3h",
    "SealpostKeyRecordUnseen",
  ],
  [
    { 'sealpost_spf_dns_state{domain="example.com",state="fault"}': "1x30" },
    "20m",
    "SealpostSpfOrDmarcBroken",
  ],
  [
    { 'sealpost_dmarc_dns_state{domain="example.com",state="fault"}': "1x30" },
    "20m",
    "SealpostSpfOrDmarcBroken",
  ],
  [
    {
      'sealpost_rotation_needs_operator{domain="example.com"}': "1x1500",
      'sealpost_domain_pending{domain="example.com"}': "1x1500",
    },
    "1450m",
    "SealpostDomainPending",
  ],
  [
    { 'sealpost_rotation_needs_operator{domain="example.com"}': "1x1500" },
    "1450m",
    "SealpostRotationWaits",
  ],
  [{ 'sealpost_destinations{state="refuses-us"}': "1x30" }, "20m", "SealpostDestinationRefusesUs"],
  [
    { [outcome("delivered")]: "7x30", [outcome("bounced")]: "0x30" },
    "25m",
    "SealpostNothingDelivered",
  ],
  [{ sealpost_queue_oldest_age_seconds: "15000x9" }, "5m", "SealpostMailDelayed"],
  [{ 'sealpost_queue_recipients{state="held"}': "2x90" }, "70m", "SealpostMailNeedsOperator"],
  [{ [outcome("failed")]: "0 0 1x90" }, "5m", "SealpostBounceNotDelivered"],
  [{ [outcome("bounced")]: "0+9x90" }, "70m", "SealpostManyBounces"],
  [{ sealpost_wrong_tokens_total: "0+5x30" }, "20m", "SealpostLoginsFail"],
];

describe.skipIf(missingProgram("promtool"))("promtool", () => {
  const accepted = { status: 0, stderr: "" };

  it("accepts the metrics", async () => {
    const { text } = await (await afterSomeMail()).ask("GET /metrics");
    expect(await run("promtool", ["check", "metrics"], { input: text })).toMatchObject(accepted);
  });

  it("accepts the rules, and sees each fire on its own trouble and on no other", async () => {
    expect(await run("promtool", ["check", "rules", ALERTS])).toMatchObject(accepted);
    expect(TROUBLES.map(([, , alert]) => alert)).toEqual(
      expect.arrayContaining(rules.map(({ alert }) => alert)),
    );
    const tests = TROUBLES.map(([changes, at, alert]) => ({
      interval: "1m",
      input_series: Object.entries({ ...WELL, ...changes }).map(([name, values]) => ({
        series: name.replace(/\{|$/, '{job="sealpost",instance="a",').replace(/,$/, ",}"),
        values,
      })),
      promql_expr_test: [
        {
          expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
          eval_time: at,
          exp_samples: alert ? [{ labels: `{alertname="${alert}"}`, value: 1 }] : [],
        },
      ],
    }));
    // Samples come each minute in both, but a whole day need not be evaluated at every one.
    const lastsADay = (test: (typeof tests)[0]) => test.promql_expr_test[0].eval_time === "1450m";
    const files = Object.entries({
      "1m": tests.filter((test) => !lastsADay(test)),
      "10m": tests.filter(lastsADay),
    }).map(([evaluation_interval, some]) => {
      const file = join(scratchFolder(), "tests.yml");
      writeFileSync(file, stringify({ rule_files: [ALERTS], evaluation_interval, tests: some }));
      return file;
    });
    expect(await run("promtool", ["test", "rules", ...files])).toMatchObject(accepted);
  });
});
