// milter/ speaks the protocol by which an MTA, such as Postfix or Sendmail, shows each message to a
// filter and takes back changes. The MTA connects once for each SMTP client:
//
//   negotiate, connect, then for each message:
//   mail, recipient…, header…, end of header, body…, end of message
//
// Macros, which are named values such as the login, come before the step that they describe. Changes
// can be sent only at the end of a message, so we ask to answer no other step.
//
// The folder decides nothing about mail: a `MilterHandler` (contract.ts) does. Every packet, count
// and wait is bounded. On any fault the connection is closed with no decision, and the MTA then
// applies its own default action, which should be a temporary failure.
import { once } from "node:events";
import { createServer, type Server, type Socket } from "node:net";
import { HOUR, MINUTE, repeat, SECOND, within, type Clock, type Service } from "../base/clock.js";
import { causeOf, Problem } from "../base/problem.js";
import { formatMilterAddress, type MilterAddress, type MilterSettings } from "../config/milter.js";
import { plainAddress } from "../config/network.js";
import { isThisMachine } from "../config/oauth.js";
import type { MilterHandler } from "./contract.js";
import { Abandoned } from "./packets.js";
import { Session } from "./session.js";
import { listenOnPath } from "./unix-socket.js";

export interface MilterServerOptions {
  /** Asked again for each connection. The address and the socket's permissions are read once. */
  readonly settings: () => MilterSettings;
  readonly mostConnections: () => number;
  readonly handler: MilterHandler;
  /** Is told why a connection was closed. `mta` is its IP address, if it has one. */
  readonly onClosed: (reason: ClosingReason, cause: string, mta: string | undefined) => void;
  readonly clock: Clock;
}

export type ClosingReason = "network" | "connections" | "protocol" | "timeout";

/** Sendmail waits 10 seconds for a response, unless it is told of progress. */
const TICK = 4 * SECOND;
/** The MTA is silent while a slow client sends it a message. */
const IDLE_TIMEOUT = 2 * HOUR;
const BUSY_TIMEOUT = 5 * MINUTE;
const DRAIN_TIMEOUT = 30 * SECOND;

interface Connection {
  readonly session: Session;
  readonly served: Promise<void>;
  /** The bytes that had been read at the last tick, and when that count last changed. */
  bytesRead: number;
  heardAt: number;
}

export class MilterServer implements Service {
  /** Once it listens, this has the port that it was given. */
  address: MilterAddress;
  readonly #options: MilterServerOptions;
  readonly #listener: Server;
  readonly #connections = new Map<Socket, Connection>();
  #ticking: Service | undefined;

  constructor(options: MilterServerOptions) {
    this.#options = options;
    this.address = options.settings().address;
    this.#listener = createServer({ noDelay: true }, (socket) => this.#accept(socket));
    this.#listener.on("error", (error) => {
      if (this.#listener.listening) options.onClosed("connections", causeOf(error), undefined);
    });
  }

  async listen(): Promise<void> {
    const { address } = this;
    const listener = this.#listener;
    try {
      if ("path" in address) await listenOnPath(listener, address.path, this.#options.settings());
      else await once(listener.listen({ ...address, ipv6Only: true, backlog: 1024 }), "listening");
    } catch (error) {
      await this.stop();
      throw new Problem(
        `The milter cannot listen on ${formatMilterAddress(address)}: ${causeOf(error)}. Check milter.address, and that OpenDKIM is not still using it.`,
      );
    }
    const bound = listener.address();
    if (typeof bound === "object" && bound) {
      this.address = { host: bound.address, port: bound.port };
    }
    const tick = async (): Promise<void> => this.#tick();
    this.#ticking = repeat(this.#options.clock, TICK, tick, () => {});
  }

  /** Finishes the messages in hand. The MTA puts off those that it has not yet shown us. */
  async stop(): Promise<void> {
    if (this.#listener.listening) this.#listener.close();
    const connections = [...this.#connections.values()];
    for (const { session } of connections) session.stop();
    const served = Promise.all(connections.map((it) => it.served));
    await within(this.#options.clock, DRAIN_TIMEOUT, served);
    for (const socket of this.#connections.keys()) socket.destroy();
    await this.#ticking?.stop();
  }

  #accept(socket: Socket): void {
    const { settings, mostConnections, handler, clock } = this.#options;
    // A failed socket also closes, and the session notices that.
    socket.on("error", () => {});
    if (!this.#allows(socket)) return this.#close(socket, "network", "it is not in milter.allow");
    if (this.#connections.size >= mostConnections()) {
      return this.#close(socket, "connections", "there are too many (limits.connections)");
    }
    const session = new Session(socket, handler);
    const wishes = { macros: [...settings().macros.keys()], overTcp: !("path" in this.address) };
    const served = session
      .serve(wishes)
      .catch((error: unknown) => {
        if (!(error instanceof Abandoned)) this.#close(socket, "protocol", causeOf(error));
      })
      .then(async () => {
        if (!socket.closed) await new Promise((end) => socket.once("close", end).destroySoon());
        this.#connections.delete(socket);
      });
    this.#connections.set(socket, { session, served, bytesRead: 0, heardAt: clock.monotonic() });
  }

  #allows(socket: Socket): boolean {
    if ("path" in this.address) return true;
    const mta = plainAddress(socket.remoteAddress ?? "");
    return this.#options.settings().allow?.some((it) => it.contains(mta)) ?? isThisMachine(mta);
  }

  #close(socket: Socket, reason: ClosingReason, cause: string): void {
    this.#options.onClosed(reason, cause, socket.remoteAddress);
    socket.destroy();
  }

  /** One timer serves all connections, so that a message sets none of its own. */
  #tick(): void {
    const now = this.#options.clock.monotonic();
    for (const [socket, connection] of this.#connections) {
      if (socket.destroyed) continue;
      if (socket.bytesRead !== connection.bytesRead) connection.heardAt = now;
      connection.bytesRead = socket.bytesRead;
      const limit = connection.session.isIdle ? IDLE_TIMEOUT : BUSY_TIMEOUT;
      if (now - connection.heardAt < limit) connection.session.keepAlive();
      else this.#close(socket, "timeout", `the MTA sent nothing for ${limit / MINUTE} minutes`);
    }
  }
}
