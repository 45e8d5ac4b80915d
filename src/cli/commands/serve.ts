import { once } from "node:events";
import type { Command } from "commander";
import type { Log } from "../../base/log/log.js";
import { openLog } from "../../base/log/open-log.js";
import { causeOf, Problem } from "../../base/problem.js";
import { counted } from "../../base/wording.js";
import { loadSettings } from "../../config/load.js";
import { formatMilterAddress } from "../../config/milter.js";
import { formatEndpoint } from "../../config/values.js";
import { addressFile } from "../../control/address-file.js";
import { startControlServer } from "../../control/server.js";
import { startRelay, type Relay } from "../../relay/relay.js";
import { configOption, settingsFile, type ConfigOptions } from "../settings-option.js";
import { stopSignal } from "../stop-signal.js";
import { version } from "../version.js";

export function define(command: Command): void {
  command
    .description(
      "Runs the relay: accepts mail, signs it, stores it and forwards it. If the settings have `milter`, it signs for Postfix or Sendmail too, or instead.\n\n" +
        "SIGTERM or `sealpost stop` finishes the messages in progress and exits. SIGHUP or `sealpost reload` reads the settings, keys and certificates again, and keeps the old ones if the new are wrong.",
    )
    .addOption(configOption())
    .addHelpText("after", "\nExample:\n  sealpost serve --config /etc/sealpost/sealpost.yaml")
    .action((options: ConfigOptions) => serve(settingsFile(options)));
}

async function serve(file: string): Promise<void> {
  const signalled = stopSignal();
  const settings = loadSettings(file);
  const log = await openLog(settings.log);
  try {
    const starting: Promise<Relay> = startRelay(settings, {
      log,
      reload: () => reloadOnceStarted(),
    });
    const reloadOnceStarted = async (): Promise<string[]> => reload(await starting, file, log);
    // Handle SIGHUP while the relay is still starting, since its default action ends the process.
    process.on("SIGHUP", () => void reloadOnceStarted().catch(() => {}));
    const relay = await starting;
    try {
      await serveUntilStopped(relay, { file, data: settings.data, log, signalled });
    } finally {
      await relay.stop();
    }
    log.info({}, "stopped");
  } finally {
    // If the log is a blocked pipe, its pending write cannot be cancelled and would keep the
    // process alive for ever, so exit by force. The timer lets `main` set the exit status first.
    if (!(await log.close())) setTimeout(() => process.exit());
  }
}

interface Serving {
  readonly file: string;
  readonly data: string;
  readonly log: Log;
  readonly signalled: Promise<void>;
}

function failedMailWarning(recipients: number): string {
  return (
    `Warning: mail for ${counted(recipients, "recipient")} could be neither delivered nor ` +
    "returned to its sender. `sealpost queue list --state failed` shows why."
  );
}

async function serveUntilStopped(
  relay: Relay,
  { file, data, log, signalled }: Serving,
): Promise<void> {
  const listening = (): string[] => relay.addresses.map(formatEndpoint);
  const milter = relay.milterAddress && formatMilterAddress(relay.milterAddress);
  const asked = new EventTarget();
  const control = await startControlServer(addressFile(data, file), {
    reload: async () => ["Reloaded.", ...(await reload(relay, file, log))].join("\n"),
    async status() {
      await relay.checkHealth();
      const addresses = [...listening(), ...(milter ? [`${milter} (milter)`] : [])];
      const running = `Running as process ${process.pid}, listening on ${addresses.join(", ")}.`;
      // Failed mail only draws a warning. A health check restarts a relay that exits 1, and a
      // restart would not deliver that mail.
      const failed = await relay.countFailed();
      return failed === 0 ? running : `${running}\n${failedMailWarning(failed)}`;
    },
    async stop() {
      asked.dispatchEvent(new Event("stop"));
      await relay.stop();
      return "Stopped.";
    },
  });
  const admin = relay.adminAddress && formatEndpoint(relay.adminAddress);
  const api = relay.apiAddress && formatEndpoint(relay.apiAddress);
  log.info({ version: version(), listening: listening(), milter, admin, api }, "ready");
  await Promise.race([signalled, once(asked, "stop")]);
  log.info({}, "stopping");
  control.close();
}

async function reload(relay: Relay, file: string, log: Log): Promise<string[]> {
  try {
    const warnings = await relay.reload(loadSettings(file));
    log.info({}, "reloaded");
    return warnings;
  } catch (error) {
    log.error({ cause: causeOf(error) }, "reload failed; the old settings stay");
    throw new Problem(`Not reloaded, and the old settings stay. ${causeOf(error)}`, {
      cause: error,
    });
  }
}
