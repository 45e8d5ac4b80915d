// Which console routes change something. A viewer is refused those, and each use of one is audited.
import { targetOf } from "../audit.js";
import { errorPage } from "./frame.js";
import type { ConsoleRoute } from "./page.js";

/** Verify takes a POST only because a message is too large for a query. */
export const isChange = ({ method, path }: ConsoleRoute): boolean =>
  method === "POST" && path !== "/verify";

export const READ_ONLY = errorPage(
  403,
  "Nothing was changed",
  "You are logged in as a viewer, who can search and read. Ask an administrator to make this change.",
);

/** Wraps a route so that the result that the operator is shown also goes into the audit log. */
export function audited(route: ConsoleRoute, path: string, client: string): ConsoleRoute {
  if (!isChange(route)) return route;
  return {
    ...route,
    async answer(context) {
      const answer = await route.answer(context);
      // A question or a mistake in the form is answered with a page, or with no notice.
      const notice = "to" in answer ? answer.notice : undefined;
      if (!notice || notice.text.startsWith("Nothing was changed")) return answer;
      const { operations, by, fields } = context;
      const [action, target] = [`POST ${path}`, targetOf(fields.entries())];
      await operations.audit.record({
        by,
        via: "console",
        client,
        action,
        target,
        result: notice.text,
      });
      return answer;
    },
  };
}
