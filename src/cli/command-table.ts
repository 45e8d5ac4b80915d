import type { Command } from "commander";

interface Entry {
  readonly name: string;
  readonly group: string;
  readonly summary: string;
  /** Loads the command's file in commands/, which adds its description, options and action. */
  readonly load: () => Promise<{ define(command: Command): void }>;
}

function group(heading: string, rows: [string, string, Entry["load"]][]): Entry[] {
  return rows.map(([name, summary, load]) => ({ name, group: heading, summary, load }));
}

// prettier-ignore
export const COMMANDS: readonly Entry[] = [
  ...group("Run the relay:", [
    ["demo", "Sign and verify a test message on this machine", () => import("./commands/demo.js")],
    ["init", "Set up a new relay: its settings and a signing key", () => import("./commands/init.js")],
    ["serve", "Run the relay", () => import("./commands/serve.js")],
    ["config", "Check the settings and keys without starting", () => import("./commands/config.js")],
    ["reload", "Make a running relay read its settings again", () => import("./commands/control.js")],
    ["stop", "Stop a running relay once it has finished sending", () => import("./commands/control.js")],
    ["status", "Say whether a relay is running and healthy", () => import("./commands/control.js")],
    ["alerts", "List what needs a person, or send a test alert", () => import("./commands/alerts.js")],
    ["backup", "Copy the SQLite queue while it is in use", () => import("./commands/backup.js")],
  ]),
  ...group("Keys and accounts:", [
    ["keygen", "Make a key, and print its DNS record", () => import("./commands/keygen.js")],
    ["dns", "Print the DNS records of your keys", () => import("./commands/dns.js")],
    ["rotate", "Replace signing keys safely, or show the progress", () => import("./commands/rotate.js")],
    ["domain", "Add domains, with their keys", () => import("./commands/domain.js")],
    ["import", "Import a key, or settings from OpenDKIM", () => import("./commands/import.js")],
    ["tenant", "Manage customers, their tokens and their limits", () => import("./commands/tenant.js")],
    ["passwd", "Hash a password for access.users", () => import("./commands/passwd.js")],
  ]),
  ...group("Messages:", [
    ["sign", "Repair and sign a message", () => import("./commands/sign.js")],
    ["sendmail", "Send mail from cron, PHP, mailx or git", () => import("./commands/sendmail.js")],
    ["explain", "Say what would be done with a message, without sending it", () => import("./commands/explain.js")],
    ["verify", "Verify a message's signatures", () => import("./commands/verify.js")],
    ["check", "Send a test message, and verify it on arrival", () => import("./commands/check.js")],
    ["mailbox", "Run a test mailbox that reports on mail", () => import("./commands/mailbox.js")],
    ["queue", "List, retry, hold, release or delete mail", () => import("./commands/queue.js")],
    ["scan", "Try a content policy on text or mail", () => import("./commands/scan.js")],
    ["trace", "Show what became of a message", () => import("./commands/trace.js")],
    ["stats", "Sum up a day's mail", () => import("./commands/stats.js")],
  ]),
  ...group("Feedback:", [
    ["feedback", "Read complaints and bounces; show rates", () => import("./commands/feedback.js")],
    ["dmarc", "See who sends as your domains, and the next step", () => import("./commands/dmarc.js")],
    ["suppress", "Manage the list of addresses not to send to", () => import("./commands/suppress.js")],
  ]),
];
