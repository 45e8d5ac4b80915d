import { causeOf } from "../../base/problem.js";
import { gather } from "../../message/body.js";
import type { Dsn } from "../../message/dsn.js";
import type { Claim, NewMessage } from "../../store/queue/records.js";
import type { DeliveryOptions } from "../scheduler/delivery-options.js";
import type { News, Judgement } from "../scheduler/outcomes.js";
import { composeReport } from "./compose.js";
import { draftOf } from "./drafts.js";

const ALL_NEWS: readonly News[] = ["refused", "expired", "delayed", "relayed"];

/** The reports that an attempt calls for, one for each kind of news. It never rejects. */
export async function reportsOn(
  claim: Claim,
  judgements: readonly Judgement[],
  options: DeliveryOptions,
): Promise<NewMessage[]> {
  const messages: NewMessage[] = [];
  for (const news of ALL_NEWS) {
    const concerned = judgements.filter((judgement) => judgement.news === news);
    if (concerned.length > 0) messages.push(...(await prepare(claim, news, concerned, options)));
  }
  return messages;
}

async function prepare(
  { message, header, body }: Claim,
  news: News,
  judgements: readonly Judgement[],
  { settings, clock, log, prepareReport }: DeliveryOptions,
): Promise<readonly NewMessage[]> {
  const { hostname, bounces } = settings();
  const now = clock.now();
  const from = bounces.from ?? `postmaster@${message.signatures[0]?.domain ?? hostname}`;
  const compose = (returned?: Buffer): Dsn =>
    composeReport({ news, judgements, message, header, body: returned, hostname, from, now });

  // RFC 3461 §4.3: RET=FULL is for failures alone. A body that was kept as 8-bit is not returned,
  // since the hop that refused it for that would refuse the report too.
  const failure = news === "refused" || news === "expired";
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
