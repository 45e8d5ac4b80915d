import type { SecureContext } from "node:tls";
import { Problem } from "../../base/problem.js";
import type { AccessSettings } from "../../config/access.js";
import type { Limits } from "../../config/limits.js";
import type { ListenerSettings, TlsSettings } from "../../config/listen.js";
import { formatEndpoint, type Endpoint } from "../../config/values.js";
import { loadTls } from "../../net/tls/certificates.js";
import { senderWarnings, type SenderSettings } from "../../signing/addresses/senders.js";
import type { ServerSettings } from "../../smtp/server/contract.js";
import { Access } from "../access/access.js";
import type { ListenerRules } from "./smtp-handlers.js";

export interface ListenersSettings extends SenderSettings {
  readonly hostname: string;
  readonly listen: readonly ListenerSettings[];
  readonly tls?: TlsSettings | undefined;
  readonly limits: Limits;
  /** If it is set, tenants log in with their tokens. */
  readonly directory?: object | undefined;
}

export interface PlannedListener extends ListenerRules {
  /** As the settings give it. */
  readonly address: Endpoint;
}

interface ListenerPlan {
  readonly listeners: readonly PlannedListener[];
  readonly access: Access;
  /** Warnings about settings that work but are probably a mistake. */
  readonly warnings: readonly string[];
}

/**
 * Loads the certificate, and works out what each listener offers. It opens no port, so it also
 * serves to check settings. Throws a `Problem` where they cannot work.
 */
export async function planListeners(
  settings: ListenersSettings,
  now: number,
): Promise<ListenerPlan> {
  const tls = settings.tls && (await loadTls(settings.tls, now));
  const { users } = settings.access;
  const access = new Access(settings.access, settings.limits.recipientsPerHour);
  for (const [name, { certificate }] of users) {
    if (settings.tls?.clientCa === undefined && certificate.some((match) => "name" in match)) {
      throw new Problem(
        `access.users.${name}.certificate is a name, which needs tls.clientCa to vouch for it. ` +
          "Set that, or give the certificate's SHA-256 fingerprint.",
      );
    }
  }
  const listeners = settings.listen.map((listener) => {
    const { address, name = formatEndpoint(address) } = listener;
    return { address, name, access, server: serverSettings(listener, settings, tls?.context) };
  });
  const warnings = [
    ...(tls?.warnings ?? []),
    ...accessWarnings(settings.access, listeners),
    ...senderWarnings(settings),
  ];
  return { listeners, access, warnings };
}

function serverSettings(
  { address, tls: wanted, authWithoutTls, proxies }: ListenerSettings,
  { hostname, limits, access, directory }: ListenersSettings,
  context: SecureContext | undefined,
): ServerSettings {
  const users = [...access.users.values()];
  const mode = wanted ?? (context ? "starttls" : "none");
  if (mode !== "none" && !context) {
    throw new Problem(
      `The listener on ${formatEndpoint(address)} has tls: ${mode}, but there is no certificate. ` +
        "Set tls.cert and tls.key, or tls.pfx.",
    );
  }
  const requestCertificate = users.some(({ certificate }) => certificate.length > 0);
  const tls = context && mode !== "none" ? { mode, context, requestCertificate } : undefined;
  const when = authWithoutTls && mode !== "required" ? "always" : "over-tls";
  const auth = directory || users.some(({ password }) => password) ? when : undefined;
  return { hostname, limits, tls, auth, proxies };
}

function accessWarnings(access: AccessSettings, listeners: readonly ListenerRules[]): string[] {
  const warnings = access.networks
    .filter(({ network }) => network.prefix === 0)
    .map(
      ({ network }) =>
        `access.networks has ${network.text}: whoever can reach a listener can have mail signed ` +
        "and sent. List only the networks that send your mail.",
    );
  const usable = listeners.some(({ server }) => server.tls ?? server.auth === "always");
  if (access.users.size > 0 && !usable) {
    warnings.push(
      "No user of access.users can log in, since no listener has TLS. " +
        "Set tls, or authWithoutTls on a listener that only a trusted network reaches.",
    );
  }
  return warnings;
}
