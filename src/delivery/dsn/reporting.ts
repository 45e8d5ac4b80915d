import { causeOf } from "../../base/problem.js";
import { gather } from "../../message/body.js";
import type { Dsn } from "../../message/dsn.js";
import type { Claim, NewMessage } from "../../store/queue/records.js";
import type { DeliveryOptions } from "../delivery-options.js";
import type { ReportKind, Decision } from "../outcomes.js";
import { composeReport } from "./compose.js";
import { draftOf } from "./drafts.js";

const REPORT_KINDS: readonly ReportKind[] = ["refused", "expired", "delayed", "relayed"];

/** Builds and signs the reports that these decisions need, one of each kind. It never rejects. */
export async function reportsOn(
  claim: Claim,
  decisions: readonly Decision[],
  options: DeliveryOptions,
): Promise<NewMessage[]> {
  const messages: NewMessage[] = [];
  for (const reportKind of REPORT_KINDS) {
    const concerned = decisions.filter((decision) => decision.reportKind === reportKind);
    if (concerned.length === 0) continue;
    messages.push(...(await prepare(claim, reportKind, concerned, options)));
  }
  return messages;
}

async function prepare(
  { message, header, body }: Claim,
  reportKind: ReportKind,
  decisions: readonly Decision[],
  { settings, clock, log, prepareReport }: DeliveryOptions,
): Promise<readonly NewMessage[]> {
  const { hostname, bounces } = settings();
  const now = clock.now();
  const from = bounces.from ?? `postmaster@${message.signatures[0]?.domain ?? hostname}`;
  const compose = (returned?: Buffer): Dsn =>
    composeReport({ reportKind, decisions, message, header, body: returned, hostname, from, now });

  // RFC 3461 §4.3: RET=FULL is for failures alone. A body that was kept as 8-bit is not returned,
  // since the hop that refused it for that would refuse the report too.
  const failure = reportKind === "refused" || reportKind === "expired";
  const returnable = !message.eightBit && message.size <= bounces.returnSize;
  if (failure && message.ret === "FULL" && returnable) {
    try {
      return await prepareReport(compose(body.bytes ?? (await gather(body.read()))));
    } catch (error) {
      const fields = { queueId: message.id, cause: causeOf(error) };
      log.warn(fields, "cannot return the whole message; the report gets its header");
    }
  }
  const report = compose();
  try {
    return await prepareReport(report);
  } catch (error) {
    const fields = { queueId: message.id, cause: causeOf(error) };
    log.error(fields, "cannot sign a report; it waits in the queue until it can be signed");
    return [draftOf(report, message, from, now)];
  }
}
