// Who is told when something needs a person.
import type { z } from "zod";
import { ALERT_KINDS } from "../base/alerting.js";
import { MINUTE } from "../base/clock.js";
import { nearest } from "./nearest.js";
import type { TransportSettings } from "./upstream.js";
import { choice, duration, label, list, mailAddress, section } from "./values.js";
import { ALERT_EVENTS, type WebhookEndpoint } from "./webhooks.js";

export const DEFAULT_DOWN_FOR = 15 * MINUTE;
const MOST_RECIPIENTS = 50;

export const alertsSchema = section({
  to: list(mailAddress)
    .refine((all) => all.length <= MOST_RECIPIENTS, `may have ${MOST_RECIPIENTS} addresses at most`)
    .default([]),
  from: mailAddress.optional(),
  /** The name of the route that alerts take, since the usual one may be what is down. */
  route: label.optional(),
  digest: choice("weekly", "off").default("off"),
  /** How long a destination must fail before an alert is raised. */
  downFor: duration.default(DEFAULT_DOWN_FOR),
  ignore: list(choice(...ALERT_KINDS)).default([]),
});

export type AlertSettings = z.output<typeof alertsSchema>;

interface Sections {
  readonly alerts?: AlertSettings | undefined;
  readonly webhooks: readonly WebhookEndpoint[];
}

/** Whether an alert would reach anyone, by mail or by webhook. */
export function wantsAlerts({ alerts, webhooks }: Sections): boolean {
  const listens = ({ events }: WebhookEndpoint): boolean =>
    ALERT_EVENTS.some((event) => events.includes(event));
  return Boolean(alerts?.to.length) || webhooks.some(listens);
}

/** Refuses settings under which an alert would be raised and reach nobody. */
export function checkAlerts(
  sections: Sections & Pick<TransportSettings, "upstream" | "routes">,
  complain: (path: string[], message: string) => void,
): void {
  const { alerts, upstream, routes } = sections;
  if (!alerts) return;
  const { to, route, digest } = alerts;
  if (!wantsAlerts(sections)) {
    complain(["alerts"], "needs an address under to, or a webhook that lists alert.raised");
  } else if (digest === "weekly" && to.length === 0) {
    complain(["alerts", "digest"], "is sent by mail, so it needs an address under alerts.to");
  }
  if (route !== undefined && !routes.has(route)) {
    const guess = nearest(route, [...routes.keys()]);
    const hint = guess ? `. The nearest is "${guess}"` : "";
    complain(["alerts", "route"], `names "${route}", which is not under routes${hint}`);
  }
  if (to.length > 0 && route === undefined && upstream.length === 0) {
    complain(
      ["alerts", "to"],
      "needs alerts.route, because a milter alone has no upstream. Add a route to your mail server, and name it there",
    );
  }
}
