// The first exchange. The MTA offers a version, actions and options, and we choose among them.
import { encodePacket, type Packet } from "./packets.js";
import { ACTION, COMMAND, NO_RESPONSE, OPTION, ProtocolError, RESPONSE } from "./protocol.js";

export interface Terms {
  readonly actions: number;
  readonly options: number;
}

export interface Wishes {
  /** The macros to ask for beside the usual ones, named without braces. */
  readonly macros: readonly string[];
  readonly overTcp: boolean;
}

const OLDEST_VERSION = 2;
const VERSION = 6;
/** The numbers by which a request for macros names its step. */
const AT_CONNECT = 0;
const AT_MAIL = 2;

const union = (flags: Iterable<number>): number => [...flags].reduce((all, it) => all | it, 0);

const ACTIONS = union(Object.values(ACTION));
/** With every option, a message costs the MTA one round trip: the one at its end. */
const OPTIONS = union([...Object.values(OPTION), ...NO_RESPONSE.values()]);
/**
 * Over TCP, Nagle's algorithm holds the MTA's next write until its last is acknowledged, and our
 * system delays that by 40 ms unless we send something. So DATA gets a response, which clears the
 * way for the content.
 */
const TCP_OPTIONS = OPTIONS & ~OPTION.noData & ~(NO_RESPONSE.get(COMMAND.data) ?? 0);

export function negotiate(
  { command, data }: Packet,
  { macros, overTcp }: Wishes,
): { terms: Terms; response: Buffer } {
  if (command !== COMMAND.negotiate || data.length < 12) {
    throw new ProtocolError("the first packet does not offer a version of the milter protocol");
  }
  const version = Math.min(data.readUInt32BE(0), VERSION);
  if (version < OLDEST_VERSION) {
    throw new ProtocolError(`the MTA offers version ${version} of the protocol. Set it to use 6`);
  }
  const actions = data.readUInt32BE(4) & ACTIONS;
  const options = data.readUInt32BE(8) & (overTcp ? TCP_OPTIONS : OPTIONS);
  const list = (...names: string[]): string =>
    [...new Set([...names, ...macros])].map((it) => (it.length > 1 ? `{${it}}` : it)).join(" ");
  const requests =
    actions & ACTION.chooseMacros
      ? [
          AT_CONNECT,
          list("j", "v", "daemon_name"),
          AT_MAIL,
          list("i", "auth_type", "auth_authen", "client_resolve"),
        ]
      : [];
  const response = encodePacket(RESPONSE.negotiate, version, actions, options, ...requests);
  return { terms: { actions, options }, response };
}
