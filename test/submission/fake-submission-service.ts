import { onTestFinished } from "vitest";
import { accessSchema } from "../../src/config/access.js";
import { limitsSchema } from "../../src/config/limits.js";
import { listenSchema, tlsSchema } from "../../src/config/listen.js";
import { Ports } from "../../src/net/ports.js";
import { startListeners } from "../../src/submission/smtp/listeners.js";
import type { SubmissionService } from "../../src/submission/submission.js";
import { fakeClock } from "../support/fake-clock.js";
import { keylessSnapshot } from "../support/keyless-snapshot.js";
import { recordingLog } from "../support/recording-log.js";

/** Settings as a user would write them, parsed. */
export function listenerSettings({ listen = "127.0.0.1:0", tls, access, limits }: any = {}) {
  return {
    hostname: "relay.test",
    listen: listenSchema.parse(listen),
    tls: tls && tlsSchema.parse(tls),
    access: accessSchema.parse(access),
    limits: limitsSchema.parse(limits),
  };
}

/** Real listeners before a submission service that only keeps what it is given. */
export async function listenersWithFakeService(
  written = {},
  overrides: Partial<SubmissionService> = {},
) {
  const submissions: any[] = [];
  const refusals: any[] = [];
  const service: SubmissionService = {
    checkRoom: async () => {},
    admitRecipients: async () => {},
    async submit({ submitter, envelope, content }) {
      const pieces = [];
      for await (const piece of content) pieces.push(piece);
      submissions.push({ submitter, envelope, text: Buffer.concat(pieces).toString("latin1") });
      return { queueId: `Q${submissions.length}` };
    },
    noteRefusal: (reason, fields) => void refusals.push({ reason, ...fields }),
    ...overrides,
  };
  const clock = fakeClock();
  const log = recordingLog();
  let snapshot = keylessSnapshot(listenerSettings(written));
  const listeners = await startListeners({
    settings: snapshot.settings,
    snapshot: () => snapshot,
    submissions: service,
    ports: new Ports(log),
    clock,
    log,
  });
  onTestFinished(() => listeners.stop());
  const reload = async (next: object) => {
    const settings = listenerSettings(next);
    (await listeners.prepare(settings)).commit();
    snapshot = keylessSnapshot(settings);
  };
  return { listeners, address: listeners.addresses[0], reload, submissions, refusals, clock, log };
}
