import type { QueueAdmin } from "../store/queue/queue-admin.js";
import type { MailQueue, Store } from "../store/store.js";

/** What the feedback loop may do with the store. It cannot claim, hold or delete mail. */
export type StoreViews = Pick<MailQueue, "commit"> &
  Pick<QueueAdmin, "trace"> &
  Pick<Store, "state" | "suppressions">;
