// Some providers offer PLAIN and LOGIN, refuse the right password by PLAIN, and take it by LOGIN.
import type { Log } from "../../base/log/log.js";
import { formatEndpoint } from "../../config/values.js";
import { Connection } from "../../smtp/client/connection.js";
import type { Server, SessionFailure } from "../../smtp/client/session.js";

type Outcome = Connection | SessionFailure;

/** RFC 4954 §4: the server does not support the mechanism, and so never saw the password. */
const UNSUPPORTED = 504;

/**
 * Gives a function that opens a session. If the password is refused, it tries the server's other
 * mechanism, on a new connection because many servers hang up after a refusal. A mechanism that
 * worked is then used alone until it fails, since each refusal counts towards locking the account.
 */
export function withLoginFallback(
  server: Server,
  log: Log,
  open: (server: Server) => Promise<Outcome>,
): () => Promise<Outcome> {
  const { login } = server;
  if (!login || "tokens" in login || login.mechanism) return () => open(server);
  const openBy = (mechanism?: string): Promise<Outcome> =>
    open({ ...server, login: { ...login, mechanism } });
  let remembered: string | undefined;

  return async () => {
    const first = await openBy(remembered);
    if (first instanceof Connection) return first;
    const refused = first.obstacle === "login" && first.reply.code >= 500;
    if (refused || first.obstacle === "no-mechanism") remembered = undefined;
    const mechanism = first.otherMechanism;
    if (!refused || !mechanism) return first;

    const second = await openBy(mechanism);
    if (!(second instanceof Connection)) return first.reply.code === UNSUPPORTED ? second : first;
    if (remembered !== mechanism) {
      const fields = { peer: formatEndpoint(server), mechanism };
      log.info(
        fields,
        "upstream takes the password by another mechanism, which is used from now on",
      );
    }
    remembered = mechanism;
    return second;
  };
}
