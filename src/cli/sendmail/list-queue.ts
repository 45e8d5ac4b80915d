// `sendmail -bp`: lists waiting mail. It shows every user's mail, so unlike sending it reads the
// settings and the queue, and works only for those who may read them.
import { existsSync } from "node:fs";
import { access, constants, readdir } from "node:fs/promises";
import { errorCode, Problem } from "../../base/problem.js";
import { counted } from "../../base/wording.js";
import { parseFilter } from "../../store/queue/filter.js";
import { parseDropName } from "../../submission/pickup/drop-file.js";
import { print } from "../output.js";
import { withQueue } from "../queue-access.js";
import { settingsFile, settingsFrom } from "../settings-option.js";
import { formatEntry, formatSummary } from "../text/queue.js";
import { EX, SendmailFailure } from "./sysexits.js";

const INSTALLED_SETTINGS = "/etc/sealpost/sealpost.yaml";
const MOST_LISTED = 100;

export async function listQueue(named: string | undefined): Promise<void> {
  const local = settingsFile({});
  const config =
    named ?? process.env.SEALPOST_CONFIG ?? (existsSync(local) ? local : INSTALLED_SETTINGS);
  try {
    await needRightsTo(config);
    const { queue, sendmail } = await settingsFrom({ config }, "queue", "sendmail");
    if (queue.url.engine === "sqlite") await needRightsTo(queue.url.file);
    if (sendmail) await needRightsTo(sendmail.drop);
    await list(config, sendmail?.drop);
  } catch (error) {
    throw error instanceof Problem ? new SendmailFailure(EX.CONFIG, error.message) : error;
  }
}

async function needRightsTo(file: string): Promise<void> {
  await access(file, constants.R_OK).catch((error: unknown) => {
    if (errorCode(error) !== "EACCES") return;
    const text = `Only root and the relay's own user can list the queue: you may not read ${file}.`;
    throw new SendmailFailure(EX.NOPERM, text);
  });
}

async function list(config: string, drop: string | undefined): Promise<void> {
  const names = drop !== undefined && existsSync(drop) ? await readdir(drop) : [];
  const dropped = names.filter((name) => parseDropName(name)?.state === "mail").length;
  if (dropped > 0) print(`Waiting in ${drop} for the relay: ${counted(dropped, "message")}.`);
  const filter = parseFilter({});
  const [summary, { messages, next }] = await withQueue({ config }, (store) =>
    Promise.all([store.summary(filter), store.list(filter, { limit: MOST_LISTED })]),
  );
  // Monitoring scripts look for this line, which Postfix and Sendmail print.
  if (messages.length === 0) return dropped > 0 ? undefined : print("Mail queue is empty");
  print(`${formatSummary(summary, Date.now())}\n`);
  print(messages.map((entry) => formatEntry(entry, Date.now())).join("\n"));
  if (next) print(`\nFor the rest, run: sealpost queue list --after ${next}`);
}
