// The browser's side of login by OpenID Connect: the cookie that ties the two halves of a login
// together, and what the person is told when it fails. oidc.ts talks to the provider.
import type { Context } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import type { Log } from "../../base/log/log.js";
import type { OidcSettings } from "../../config/oidc.js";
import type { Connection } from "../../net/http/server.js";
import { beginLogin, explainFailure, finishLogin } from "./oidc.js";
import { localPath } from "./page.js";
import { newId, type Login } from "./sessions.js";

type HttpContext = Context<{ Bindings: Connection }>;

interface Failed {
  readonly status: 403 | 503;
  readonly text: string;
}

const COOKIE = "sealpost-oidc";
const SECONDS_TO_LOG_IN = 15 * 60;

/** Over HTTPS the `__Host-` prefix keeps a sibling host from planting a login of its own. */
const prefixFor = ({ url }: OidcSettings): "host" | undefined =>
  url.startsWith("https:") ? "host" : undefined;

export async function sendToProvider(
  c: HttpContext,
  settings: OidcSettings,
  log: Log,
): Promise<Response | Failed> {
  const seed = newId();
  try {
    const address = await beginLogin(settings, seed);
    setCookie(c, COOKIE, `${seed}${localPath(c.req.query("next"))}`, {
      httpOnly: true,
      sameSite: "Lax",
      maxAge: SECONDS_TO_LOG_IN,
      prefix: prefixFor(settings),
    });
    return c.redirect(address, 303);
  } catch (error) {
    const { issuer } = settings;
    log.error({ issuer, cause: explainFailure(error) }, "cannot reach the OpenID provider");
    const text = "The relay cannot reach your organisation's login service. Its log says why.";
    return { status: 503, text };
  }
}

export async function returnFromProvider(
  c: HttpContext,
  settings: OidcSettings,
  log: Log,
): Promise<{ readonly login: Login; readonly next: string } | Failed> {
  const prefix = prefixFor(settings);
  const [, seed, next] = /^([\w-]{32})(\/.*)$/.exec(getCookie(c, COOKIE, prefix) ?? "") ?? [];
  if (!seed) {
    const text = "That login took too long, or began in another browser. Try again.";
    return { status: 403, text };
  }
  deleteCookie(c, COOKIE, { prefix });
  const { client } = c.env;
  try {
    const outcome = await finishLogin(settings, seed, new URL(c.req.url).search);
    const { name } = outcome;
    if (outcome.kind === "person") {
      return { login: { name, membership: outcome.membership }, next: localPath(next) };
    }
    log.warn({ client, user: name, cause: "no role" }, "console login refused");
    return { status: 403, text: `${name} has no role in this console. ${outcome.remedy}` };
  } catch (error) {
    const cause = explainFailure(error);
    log.warn({ client, cause }, "console login refused");
    return { status: 403, text: `The login at your provider was not accepted: ${cause}` };
  }
}
