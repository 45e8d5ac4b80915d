// Retry, hold, release and delete, applied to the ticked messages or to all that match a filter.
// The console asks first about every deletion, and about any action on all that match.
import { html } from "hono/html";
import { counted, formatNumber } from "../../../base/wording.js";
import { parseFilter, type TypedFilter } from "../../../store/queue/filter.js";
import type { QueueAction, ShownRecipients } from "../../../store/queue/queue-admin.js";
import { callout, card, emptyState, facts, heading, hidden, postForm } from "../elements.js";
import { untrusted, type Content } from "../elements.js";
import { addressOf, localPath, type Fields, type Redirect, type ConsoleRoute } from "../page.js";
import type { View, PageContext } from "../page.js";
import { entryRow } from "./entries.js";
import { findMatches, rememberShown, type Matches } from "./shown-mail.js";

export type FormFilter = Omit<TypedFilter, "ids">;

/** The parts of a filter, with their names on a page. */
const PARTS = {
  state: "State",
  to: "To",
  from: "From",
  reason: "Reply contains",
  olderThan: "Older than",
  destination: "Destination",
  stream: "Stream",
} as const;

const ACTIONS = {
  retry: {
    label: "Retry",
    suits: ["queued", "failed"],
    done: "Retrying",
    effect: "will be tried now.",
    needs: "Held mail must be released, and mail that is being sent is left alone.",
  },
  hold: {
    label: "Hold",
    suits: ["queued"],
    done: "Held",
    effect: "will not get this mail until it is released.",
    needs: "Only queued mail can be held.",
  },
  release: {
    label: "Release",
    suits: ["held"],
    done: "Released",
    effect: "will be sent this mail.",
    needs: "Only held mail can be released.",
  },
  delete: {
    label: "Delete",
    suits: ["queued", "held", "failed"],
    done: "Deleted",
    effect: "will never get this mail, and no sender is told. It cannot be undone.",
    needs: "That mail has left the queue, or no longer matches the filter.",
  },
} satisfies Record<QueueAction, unknown>;

const NAMES = Object.keys(ACTIONS) as QueueAction[];

export const QUEUE_ACTION_ROUTES = NAMES.flatMap((action): ConsoleRoute[] => [
  { method: "GET", path: `/queue/${action}`, answer: (context) => ask(action, context) },
  { method: "POST", path: `/queue/${action}`, answer: (context) => act(action, context) },
]);

export function filterOf(fields: Fields): FormFilter {
  return Object.fromEntries(Object.keys(PARTS).map((part) => [part, fields.text(part)]));
}

/** The buttons for the actions that apply to recipients in these states. */
export function actionButtons(states: readonly string[]): Content {
  const useful = NAMES.filter((name) => ACTIONS[name].suits.some((it) => states.includes(it)));
  const buttons = useful.map((name) => {
    const [look, more] = name === "delete" ? ["danger", "…"] : ["", ""];
    return html`<button class="${look}" formaction="/queue/${name}">
      ${ACTIONS[name].label}${more}
    </button>`;
  });
  // Enter on a checkbox presses a form's first button. Outside a dialog, this one does nothing.
  return [html`<input type="submit" formmethod="dialog" hidden />`, buttons];
}

const backOf = (fields: Fields): string => localPath(fields.text("back"), "/queue");

/** The form's filter, narrowed to the ticked messages unless all that match were chosen. */
function selectionOf(fields: Fields): TypedFilter {
  return {
    ...filterOf(fields),
    ids: fields.text("scope") === "all" ? undefined : fields.all("id"),
  };
}

function matchesFor(action: QueueAction, context: PageContext): Promise<Matches> {
  const filter = selectionOf(context.fields);
  // As in `queue retry`, failed mail is retried only where it is asked for by id or by state.
  const sparesFailed = action === "retry" && !filter.ids && !filter.state;
  return findMatches(context, filter, sparesFailed ? ["queued"] : ACTIONS[action].suits);
}

function questionAddress(action: QueueAction, fields: Fields): string {
  const { ids, ...filter } = selectionOf(fields);
  const query = { ...filter, scope: ids ? "ticked" : "all", back: backOf(fields) };
  const ticked = (ids ?? []).map((id) => `&id=${encodeURIComponent(id)}`);
  return addressOf(`/queue/${action}`, query) + ticked.join("");
}

const countOf = (shown: ShownRecipients): number =>
  [...shown.values()].reduce((sum, { length }) => sum + length, 0);

async function act(action: QueueAction, context: PageContext): Promise<Redirect> {
  const { operations, fields, by, memory } = context;
  const filter = selectionOf(fields);
  const back = (tone: "good" | "warn", text: string, details?: string[]): Redirect => ({
    to: backOf(fields),
    notice: { tone, text, details },
  });
  if (parseFilter(filter).ids?.length === 0) {
    return back("warn", "Nothing was changed. Tick some messages, or choose all.");
  }
  const question = questionAddress(action, fields);
  const confirmed = fields.text("confirmed");
  let shown = memory.shown.get(confirmed ?? fields.exact("listed"));
  if (confirmed === undefined) {
    // Without a filter, a ticked message is meant as a whole, so it needs no record of the page.
    const isKnown = shown !== undefined || !Object.values(filterOf(fields)).some(Boolean);
    if (action === "delete" || !filter.ids || !isKnown) return { to: question };
  } else if (!shown) {
    // Another relay asked the question, or it was long ago. The answer holds if nothing has changed.
    shown = (await matchesFor(action, context)).recipients;
    if (rememberShown(context, shown) !== confirmed) {
      const text = "Nothing was changed, because the mail that matches is no longer the same.";
      return { to: question, notice: { tone: "warn", text } };
    }
  }

  const all = !filter.ids;
  const { messages, recipients } = await operations.act(action, { ...filter, all, shown }, by);
  const { done, needs } = ACTIONS[action];
  if (messages === 0) return back("warn", `Nothing was changed. ${needs}`);
  const text = `${done} ${counted(messages, "message")}, for ${counted(recipients, "recipient")}.`;
  const spared = confirmed && shown ? countOf(shown) - recipients : 0;
  if (spared === 0) return back("good", text);
  return back("warn", text, [`Left alone: ${counted(spared, "recipient")}. ${needs}`]);
}

async function ask(action: QueueAction, context: PageContext): Promise<View> {
  const { fields, now, csrf } = context;
  const { label, effect, needs } = ACTIONS[action];
  const { recipients, samples, hasMore } = await matchesFor(action, context);
  const back = backOf(fields);
  if (recipients.size === 0) {
    const title = `Nothing to ${action}`;
    const advice = html`<a href="${back}">Go back</a>.`;
    return { title, body: html`${heading(title, needs)}${emptyState("No mail matches", advice)}` };
  }

  const { ids, ...filter } = selectionOf(fields);
  const what = counted(recipients.size, "message");
  const look = action === "delete" ? "danger" : "";
  const answer = postForm({ csrf, here: back }, `/queue/${action}`, [
    hidden({ ...filter, scope: ids ? "ticked" : "all" }),
    hidden({ confirmed: rememberShown(context, recipients) }),
    ids?.map((id) => hidden({ id })),
    html`<a class="button" href="${back}">Cancel</a>
      <button class="primary ${look}">${label} ${what}</button>`,
  ]);
  const title = `${label} ${what}?`;
  const rest = hasMore ? " More mail matches, and is left as it is." : "";
  const body = html`${[
    heading(title, `${counted(countOf(recipients), "recipient")} ${effect}${rest}`, answer),
    !ids && filterCard(fields),
    card(
      recipients.size > samples.length ? `The oldest ${formatNumber(samples.length)}` : what,
      html`<ul class="rows">
        ${samples.map((entry) => entryRow(entry, now))}
      </ul>`,
    ),
  ]}`;
  return { title, body };
}

/** Shows the filter that is in force, which may not be what the operator had last typed. */
function filterCard(fields: Fields): Content {
  const used = Object.entries(PARTS).flatMap(([part, name]) => {
    const value = fields.text(part);
    return value === undefined ? [] : [[name, untrusted(value)] as const];
  });
  if (used.length > 0) return card("Filter", facts(used));
  return callout(
    "warn",
    "No filter is applied, so this is the whole queue. If you typed a filter, cancel, and press Apply first.",
  );
}
