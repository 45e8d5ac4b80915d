// `directory.tenants`: what holds for every tenant. The tenants themselves are in the store.
import { network } from "./network.js";
import { integer, list, scalar, section } from "./values.js";

export const MOST_RECIPIENTS = 1_000_000_000;

/** The percent sign is required, since 0.5 could mean either a half or a two-hundredth. */
const rate = scalar("a percentage above 0 and up to 100, such as 0.5%", (value) => {
  const percent = Number(/^(\d+(?:\.\d+)?) ?%$/.exec(value)?.[1]);
  return percent > 0 && percent <= 100 ? percent / 100 : undefined;
});

export const tenantsSchema = section({
  /** The limits of each tenant that has none of its own. */
  recipientsPerHour: integer(1, MOST_RECIPIENTS).optional(),
  recipientsPerDay: integer(1, MOST_RECIPIENTS).optional(),
  suspend: section({
    bounceRate: rate.optional(),
    complaintRate: rate.optional(),
    /** No rate is judged on fewer recipients than this. */
    minimum: integer(1, MOST_RECIPIENTS).default(200),
  }).prefault({}),
  /** The private networks that a tenant's webhooks may be sent to. */
  webhookNetworks: list(network).prefault([]),
}).prefault({});
