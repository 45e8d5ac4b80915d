import { causeOf } from "../base/problem.js";
import type { RelayContext } from "./context.js";
import type { MailPath } from "./mail-path.js";

/** Rejects with the cause if mail cannot be stored. */
export async function checkHealth(context: RelayContext, { submissions }: MailPath): Promise<void> {
  await checkQueueAnswers(context);
  await context.store.checkWritable().catch((error: unknown) => {
    throw new Error(`The queue cannot store mail: ${causeOf(error)}.`, { cause: error });
  });
  if (submissions.hasRoom()) return;
  throw new Error("The data folder has less space than limits.freeDisk, so mail is put off.");
}

export async function checkQueueAnswers({ store }: RelayContext): Promise<void> {
  await store.state.get("health").catch((error: unknown) => {
    throw new Error(`The queue does not answer: ${causeOf(error)}.`, { cause: error });
  });
}
