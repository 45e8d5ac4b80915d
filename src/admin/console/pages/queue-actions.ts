// Retry, hold, release and delete, applied to the ticked messages or to all that match a filter.
import { html } from "hono/html";
import { counted, formatNumber } from "../../../base/wording.js";
import { parseDuration } from "../../../config/measures.js";
import type { TypedFilter } from "../../../store/queue/filter.js";
import type { QueueAction } from "../../../store/queue/queue-admin.js";
import { card, heading, hidden, postForm, type Content } from "../elements.js";
import { localPath, type Fields, type Redirect, type ConsoleRoute } from "../page.js";
import type { View, PageContext } from "../page.js";
import { entryRow } from "./entries.js";

export type FormFilter = Omit<TypedFilter, "ids">;

const PARTS = ["state", "to", "from", "reason", "olderThan", "destination", "stream"] as const;
const SHOWN_BEFORE_DELETING = 5;

const ACTIONS = {
  retry: {
    label: "Retry",
    suits: ["queued", "failed"],
    done: "Retrying",
    needs: "Held mail must be released, and mail that is being sent is left alone.",
  },
  hold: { label: "Hold", suits: ["queued"], done: "Held", needs: "Only queued mail can be held." },
  release: {
    label: "Release",
    suits: ["held"],
    done: "Released",
    needs: "Only held mail can be released.",
  },
  delete: {
    label: "Delete…",
    suits: ["queued", "held", "failed"],
    done: "Deleted",
    needs: "That mail has already left the queue.",
  },
} satisfies Record<QueueAction, unknown>;

const NAMES = Object.keys(ACTIONS) as QueueAction[];

export const QUEUE_ACTION_ROUTES: readonly ConsoleRoute[] = NAMES.map((action) => ({
  method: "POST",
  path: `/queue/${action}`,
  answer: (context) => act(action, context),
}));

export function filterOf(fields: Fields): FormFilter {
  return Object.fromEntries(PARTS.map((part) => [part, fields.text(part)]));
}

/** The buttons for the actions that apply to recipients in these states. */
export function actionButtons(states: readonly string[]): Content {
  const useful = NAMES.filter((name) => ACTIONS[name].suits.some((it) => states.includes(it)));
  return useful.map((name) => {
    const look = name === "delete" ? "danger" : "";
    return html`<button class="${look}" formaction="/queue/${name}">
      ${ACTIONS[name].label}
    </button>`;
  });
}

function backWith({ fields }: PageContext, tone: "good" | "warn", text: string): Redirect {
  return { to: localPath(fields.text("back"), "/queue"), notice: { tone, text } };
}

async function act(action: QueueAction, context: PageContext): Promise<View | Redirect> {
  const { operations, fields, by, now } = context;
  const all = fields.text("scope") === "all";
  const ids = all ? undefined : fields.all("id");
  if (ids?.length === 0) {
    return backWith(context, "warn", "Nothing was changed. Tick some messages, or choose all.");
  }
  let filter: TypedFilter = { ...filterOf(fields), ids };
  if (action === "delete") {
    const askedAt = Number(fields.text("askedAt"));
    if (!Number.isSafeInteger(askedAt)) return askBeforeDeleting(context, filter);
    // Spare mail that arrived while the confirmation was on screen: the operator never saw it.
    const age = (parseDuration(filter.olderThan ?? "") ?? 0) + Math.max(1, now - askedAt);
    if (all) filter = { ...filter, olderThan: `${age}ms` };
  }
  const { messages, recipients } = await operations.act(action, { ...filter, all }, by);
  const { done, needs } = ACTIONS[action];
  if (messages === 0) return backWith(context, "warn", `Nothing was changed. ${needs}`);
  const what = `${counted(messages, "message")}, for ${counted(recipients, "recipient")}`;
  return backWith(context, "good", `${done} ${what}.`);
}

async function askBeforeDeleting(
  context: PageContext,
  filter: TypedFilter,
): Promise<View | Redirect> {
  const { operations, fields, now, csrf } = context;
  const { summary, messages } = await operations.queue(filter, { limit: SHOWN_BEFORE_DELETING });
  if (!summary?.messages) return backWith(context, "warn", ACTIONS.delete.needs);

  const { ids = [], ...parts } = filter;
  const back = localPath(fields.text("back"), "/queue");
  const what = counted(summary.messages, "message");
  const whom = counted(summary.queued + summary.held + summary.failed, "recipient");
  const answer = postForm({ csrf, here: back }, "/queue/delete", [
    hidden({ ...parts, scope: fields.text("scope"), askedAt: String(Math.floor(now)) }),
    ids.map((id) => hidden({ id })),
    html`<a class="button" href="${back}">Cancel</a>
      <button class="primary danger">Delete ${what}</button>`,
  ]);
  const title = `Delete ${what}?`;
  const warning = `${whom} will never get this mail, and no sender is told. It cannot be undone.`;
  const body = html`${heading(title, warning, answer)}
  ${card(
    summary.messages > messages.length
      ? `The oldest ${formatNumber(messages.length)}`
      : "To be deleted",
    html`<ul class="rows">
      ${messages.map((entry) => entryRow(entry, now))}
    </ul>`,
  )}`;
  return { title, body };
}
