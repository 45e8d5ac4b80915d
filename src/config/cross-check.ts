// Checks the settings that refer to other settings by name. Without this, a mistyped name would
// match nothing and give no error.
import { lineage } from "../message/domain.js";
import type { AccessSettings } from "./access.js";
import { API_LISTENER, submittingTokens, type AdminSettings } from "./admin.js";
import type { BounceSettings } from "./bounces.js";
import { checkFeedback, type FeedbackSettings } from "./feedback.js";
import type { ForwardingSettings } from "./forwarding.js";
import type { GuardSettings } from "./guard.js";
import type { ListenerSettings } from "./listen.js";
import { MILTER_LISTENER, type MilterSettings } from "./milter.js";
import { nearest } from "./nearest.js";
import { SENDMAIL_LISTENER, type SendmailSettings } from "./sendmail.js";
import type { Stream } from "./streams.js";
import type { TransportSettings } from "./upstream.js";
import { formatEndpoint } from "./values.js";

interface Sections {
  readonly listen: readonly ListenerSettings[];
  readonly milter?: MilterSettings;
  readonly access: AccessSettings;
  readonly sendmail?: SendmailSettings;
  readonly domains: ReadonlyMap<
    string,
    { readonly subdomains: boolean; readonly returnPath?: string }
  >;
  readonly forwarding?: ForwardingSettings;
  readonly streams: readonly Stream[];
  readonly guard?: GuardSettings;
  readonly admin?: AdminSettings;
  readonly directory?: { readonly returnPath?: string };
  readonly feedback: FeedbackSettings;
  readonly webhooks: readonly { readonly name: string; readonly streams?: readonly string[] }[];
  readonly routes: TransportSettings["routes"];
  readonly bounces: BounceSettings;
}

type Path = (string | number)[];
type Complain = (path: Path, message: string) => void;

export function checkReferences(sections: Sections, complain: Complain): void {
  const { listen, access, domains, streams, routes, bounces } = sections;
  if (sections.admin?.api && !sections.directory) {
    complain(["admin", "api"], "serves only tenants. Set directory.secret to turn tenants on");
  }
  const expectKnown = (
    path: Path,
    names: readonly string[] | undefined,
    known: string[],
    where: string,
  ): void => {
    for (const name of names?.filter((it) => !known.includes(it)) ?? []) {
      const guess = nearest(name, known);
      complain(
        path,
        `names "${name}", which is not under ${where}${guess ? `. The nearest is "${guess}"` : ""}`,
      );
    }
  };
  const expectOurs = (path: Path, forwarding: ForwardingSettings | undefined): void => {
    if (!forwarding || domains.has(forwarding.domain)) return;
    if (lineage(forwarding.domain).some((parent) => domains.get(parent)?.subdomains)) return;
    expectKnown(
      [...path, "forwarding", "domain"],
      [forwarding.domain],
      [...domains.keys()],
      "domains",
    );
  };

  expectOurs([], sections.forwarding);
  checkFeedback(sections, complain);
  const listeners = listen.map(({ name, address }) => name ?? formatEndpoint(address));
  if (sections.admin) listeners.push(API_LISTENER);
  if (sections.milter) listeners.push(MILTER_LISTENER);
  const users = [...access.users.keys(), ...submittingTokens(sections.admin)];
  if (sections.sendmail) listeners.push(SENDMAIL_LISTENER);
  users.push(...(sections.sendmail?.users?.keys() ?? []));
  for (const [index, { name, match, forwarding, guard }] of streams.entries()) {
    expectOurs(["streams", name], forwarding);
    // A milter's users log in to the MTA, so the settings do not list them.
    const ourUsers = sections.milter ? undefined : match.user;
    expectKnown(["streams", name, "match", "user"], ourUsers, users, "access.users");
    expectKnown(["streams", name, "match", "listener"], match.listener, listeners, "listen");
    if (guard && guard.action !== "off" && !sections.guard) {
      complain(
        ["streams", name, "guard"],
        "needs a policy, which is set under guard at the top level",
      );
    }
    const next = streams[index + 1];
    if (next && Object.values(match).every((condition) => condition === undefined)) {
      complain(
        ["streams", name],
        `has no match, so it takes all mail and hides "${next.name}". Put it last`,
      );
    }
  }
  const streamNames = streams.map(({ name }) => name);
  for (const [name, { match }] of routes) {
    expectKnown(["routes", name, "match", "stream"], match?.stream, streamNames, "streams");
  }
  for (const { name, streams: wanted } of sections.webhooks) {
    expectKnown(["webhooks", name, "streams"], wanted, streamNames, "streams");
  }
  if (bounces.route !== undefined) {
    expectKnown(["bounces", "route"], [bounces.route], [...routes.keys()], "routes");
  }
}
