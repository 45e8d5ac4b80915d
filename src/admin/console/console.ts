// The web console. Each page is an entry in ROUTES. Every one of them requires a session (`admit`),
// and a POST also requires the CSRF token (`serve`).
import { readFile } from "node:fs/promises";
import { Hono, type MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import { causeOf, Problem } from "../../base/problem.js";
import type { Connection } from "../../net/http/server.js";
import type { ConsoleParts } from "../console-parts.js";
import { ConsoleAuth, type HttpContext } from "./auth.js";
import { audited, isChange, READ_ONLY } from "./changes.js";
import { prose } from "./elements.js";
import { bareFrame, frame, errorPage } from "./frame.js";
import { addressOf, Fields, type Redirect, type ConsoleRoute, type View } from "./page.js";
import { AUDIT_ROUTES } from "./pages/audit.js";
import { DMARC_ROUTES } from "./pages/dmarc-routes.js";
import { DOMAIN_ROUTES } from "./pages/domains.js";
import { MESSAGE_ROUTES } from "./pages/messages.js";
import { OVERVIEW_ROUTES } from "./pages/overview.js";
import { QUEUE_ACTION_ROUTES } from "./pages/queue-actions.js";
import { QUEUE_ROUTES } from "./pages/queue.js";
import { STORED_DOMAIN_ROUTES } from "./pages/stored-domains.js";
import { SUPPRESSION_ROUTES } from "./pages/suppression.js";
import { VERIFY_ROUTES } from "./pages/verify.js";
import { consoleMemory, type ConsoleMemory } from "./recent.js";
import { answerOnce } from "./resubmission.js";

type App = Hono<{ Bindings: Connection }>;

interface WebConsole {
  readonly app: App;
  /** Returns a path that logs in once, within an hour. Undefined unless it is an admin token. */
  readonly loginPath: (token: string) => Promise<string | undefined>;
}

const ROUTES: readonly ConsoleRoute[] = [
  ...OVERVIEW_ROUTES,
  ...DOMAIN_ROUTES,
  ...STORED_DOMAIN_ROUTES,
  ...DMARC_ROUTES,
  ...QUEUE_ROUTES,
  ...QUEUE_ACTION_ROUTES,
  ...MESSAGE_ROUTES,
  ...SUPPRESSION_ROUTES,
  ...VERIFY_ROUTES,
  ...AUDIT_ROUTES,
  {
    method: "GET",
    path: "*",
    answer: () => errorPage(404, "No such page", "The address may be mistyped."),
  },
];

/** These are served as one stylesheet. The order matters: later rules override earlier ones. */
const STYLES = ["text", "frame", "controls", "overview", "records", "screens"];

const ASSETS = [
  {
    name: "console.css",
    type: "text/css; charset=utf-8",
    files: STYLES.map((it) => `styles/${it}.css`),
  },
  { name: "console.js", type: "text/javascript; charset=utf-8", files: ["console.js"] },
  { name: "icon.svg", type: "image/svg+xml", files: ["icon.svg"] },
];

const HEADERS = {
  "Content-Security-Policy": [
    "default-src 'none'",
    ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join("; "),
  "Cache-Control": "no-store",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
};

const USUAL_FORM = 64 * 1024;

const STALE_FORM = errorPage(
  403,
  "Nothing was changed",
  "That form was out of date, or came from another site. Go back, load the page again, and repeat it.",
);

export function createConsole(parts: ConsoleParts): WebConsole {
  const app: App = new Hono();
  const auth = new ConsoleAuth(parts);
  const memory = consoleMemory<View | Redirect>(parts.clock);
  app.use(async (c, next) => {
    for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
    await next();
  });
  for (const { name, type, files } of ASSETS) {
    app.get(`/assets/${name}`, async (c) =>
      c.body(await readAssets(files), 200, { "Content-Type": type }),
    );
  }
  app.get("/login", (c) => auth.showLogin(c));
  app.get("/login/oidc", (c) => auth.logInByOidc(c, "sendToProvider"));
  app.get("/login/oidc/callback", (c) => auth.logInByOidc(c, "returnFromProvider"));
  app.post("/login", limit(), async (c) => auth.logIn(c, await fieldsOf(c)));
  app.post("/logout", admit(auth), limit(), async (c) =>
    auth.isOurForm(c, await fieldsOf(c)) ? auth.logOut(c) : c.html(bareFrame(STALE_FORM), 403),
  );
  for (const route of ROUTES) {
    app.on(route.method, route.path, admit(auth), limit(route.largestForm), (c) =>
      serve(c, route, auth, parts, memory),
    );
  }
  return { app, loginPath: (token) => auth.loginPath(token) };
}

async function readAssets(files: readonly string[]): Promise<string> {
  const texts = files.map((file) => readFile(new URL(`assets/${file}`, import.meta.url), "utf8"));
  return (await Promise.all(texts)).join("\n");
}

/** Requires a session. It runs before the body is read, so a stranger cannot use up memory. */
function admit(auth: ConsoleAuth): MiddlewareHandler<{ Bindings: Connection }> {
  return async (c, next) => ((await auth.sessionOf(c)) ? next() : askToLogIn(c, auth));
}

async function askToLogIn(c: HttpContext, auth: ConsoleAuth): Promise<Response> {
  if (c.req.method === "POST") {
    const text = "Your session has ended, so nothing was changed. Log in, and repeat it.";
    return auth.loginPage(c, undefined, { loginError: { status: 403, text } });
  }
  const next = pathAndQueryOf(c);
  return c.redirect(addressOf("/login", { next: next === "/" ? undefined : next }), 303);
}

function limit(maxSize = USUAL_FORM): MiddlewareHandler {
  const text =
    maxSize === USUAL_FORM
      ? "That form holds more than any page of the console sends."
      : `This form takes ${maxSize / 2 ** 20} MiB. For more, use the command: \`sealpost verify FILE\` for a message, or \`sealpost dmarc ingest FILE\` for a report.`;
  const view = errorPage(413, "Too large", prose(text));
  return bodyLimit({ maxSize, onError: (c) => c.html(bareFrame(view), 413) });
}

function pathAndQueryOf(c: HttpContext): string {
  const { pathname, search } = new URL(c.req.url);
  return pathname + search;
}

/**
 * Reads the request's fields. A body that is not a form gives none, and so fails the CSRF check.
 */
async function fieldsOf(c: HttpContext): Promise<Fields> {
  const sent =
    c.req.method === "POST"
      ? await c.req.raw.formData().catch(() => [])
      : new URL(c.req.url).searchParams;
  return new Fields([...Object.entries<string>(c.req.param()), ...sent]);
}

async function serve(
  c: HttpContext,
  route: ConsoleRoute,
  auth: ConsoleAuth,
  { operations, dmarc, clock, log }: ConsoleParts,
  memory: ConsoleMemory<View | Redirect>,
): Promise<Response> {
  memory.uploads.trim();
  const fields = await fieldsOf(c);
  // Check the session again, since the token may have been revoked while the form was arriving.
  const session = await auth.sessionOf(c);
  if (!session) return askToLogIn(c, auth);
  const [by, csrf] = [session.name, auth.csrfToken(c)];
  const isViewer = session.role === "viewer";

  let answer: View | Redirect = STALE_FORM;
  try {
    if (isViewer && isChange(route)) answer = READ_ONLY;
    else if (route.method === "GET" || auth.isOurForm(c, fields)) {
      const context = {
        operations,
        dmarc,
        by,
        csrf: isViewer && route.path !== "/verify" ? "" : csrf,
        fields,
        memory,
        now: clock.now(),
        here: pathAndQueryOf(c),
      };
      answer = await answerOnce(audited(route, c.req.path, c.env.client), context);
    }
  } catch (error) {
    if (!(error instanceof Problem)) log.error({ cause: causeOf(error) }, "console page failed");
    answer = failure(error);
  }

  if ("to" in answer) {
    await auth.setNotice(c, answer.notice);
    return c.redirect(answer.to, 303);
  }
  // A background refresh from another tab must not use up the notice that is meant for this page.
  const notice = c.req.header("x-refresh") ? undefined : session.notice;
  if (notice) await auth.setNotice(c, undefined);
  const hasDmarc = (await dmarc()) !== undefined;
  const who = isViewer ? `${by} (viewer)` : by;
  const around = { path: c.req.path, by: who, csrf, notice, hasDmarc };
  return c.html(frame(answer, around), answer.status);
}

function failure(error: unknown): View {
  if (error instanceof Problem) return errorPage(400, "That cannot be done", prose(error.message));
  const text = `The cause: ${causeOf(error)}. While the queue is unavailable, senders are told to try later, and nothing that was accepted is lost. Check the disk or the database at \`queue.url\`.`;
  return errorPage(503, "The queue does not answer", prose(text));
}
