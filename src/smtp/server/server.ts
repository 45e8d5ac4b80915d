// smtp/ speaks the SMTP protocol, and makes no decision about mail. server/ listens: this file
// accepts connections, and each calls the `SmtpHandlers` of contract.ts to accept or refuse a
// login, sender, recipient or message. client/ sends: `openSession` gives a connection, and
// `transact` gives a reply for each recipient. Message content stays bytes throughout. Each side
// reaches into its library in one file only: server/adapter.ts and client/connection.ts.
import { once } from "node:events";
import { createServer, type Server } from "node:net";
import { SECOND, systemClock, within, type Clock } from "../../base/clock.js";
import { silentLog, type Log } from "../../base/log/log.js";
import { RepeatLimiter } from "../../base/log/repeats.js";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import { limitsSchema } from "../../config/limits.js";
import { formatEndpoint, type Endpoint } from "../../config/values.js";
import { ConnectionCounter } from "./connection-counter.js";
import { Connection } from "./connection.js";
import type { ServerLimits, ServerSettings, SmtpHandlers } from "./contract.js";
import type { ServerContext } from "./session.js";

/** How long a transaction in flight may hold up `close`. */
const DRAIN_TIMEOUT = 20 * SECOND;

interface SmtpServerOptions extends Omit<ServerSettings, "limits"> {
  readonly address: Endpoint;
  readonly handlers: SmtpHandlers;
  /** Any limit that is left out has its default. */
  readonly limits?: Partial<ServerLimits>;
  readonly counter?: ConnectionCounter;
  /** Clients get no greeting until this resolves to true. On false they are told to try again. */
  readonly admission?: Promise<boolean>;
  readonly clock?: Clock;
  readonly log?: Log;
}

/** Listens for SMTP. Rejects with a `Problem` if the address cannot be bound. */
export async function startSmtpServer(options: SmtpServerOptions): Promise<SmtpServer> {
  const server = new SmtpServer(options);
  await server.listen();
  return server;
}

export type { SmtpServer };

class SmtpServer {
  /** The bound address. If port 0 was requested, this has the port that the system chose. */
  address: Endpoint;
  readonly #context: ServerContext;
  readonly #listener: Server;
  /** Each open connection, with a promise that resolves when it has ended. */
  readonly #connections = new Map<Connection, Promise<void>>();

  constructor(options: SmtpServerOptions) {
    const {
      address,
      handlers,
      counter = new ConnectionCounter(),
      admission,
      clock,
      log,
      ...settings
    } = options;
    const limits = { ...limitsSchema.parse({}), ...settings.limits };
    this.address = address;
    this.#context = {
      settings: { ...settings, limits },
      handlers,
      clock: clock ?? systemClock,
      log: log ?? silentLog,
      handshakeLogLimiter: new RepeatLimiter(clock ?? systemClock),
    };
    // A client that has sent all it has, and closed its half, still gets its replies.
    this.#listener = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
      const connection = new Connection(socket, this.#context);
      const serve = (admitted: boolean): Promise<void> =>
        admitted ? connection.serve(counter) : Promise.resolve(connection.shutDown());
      const served = admission?.then(serve) ?? serve(true);
      this.#connections.set(connection, served);
      void served
        .then(() => connection.wire.closed)
        .then(() => this.#connections.delete(connection));
    });
    this.#listener.on("error", (error) => {
      const fields = { listener: formatEndpoint(this.address), error: causeOf(error) };
      if (this.#listener.listening) this.#context.log.error(fields, "cannot accept a connection");
    });
  }

  get connections(): number {
    return this.#connections.size;
  }

  configure(settings: ServerSettings): void {
    this.#context.settings = settings;
  }

  /** Binds the address. `[::]` binds IPv6 only, so that another listener can bind `0.0.0.0`. */
  async listen(): Promise<void> {
    try {
      await once(
        this.#listener.listen({ ...this.address, ipv6Only: true, backlog: 1024 }),
        "listening",
      );
    } catch (error) {
      const where = formatEndpoint(this.address);
      throw new Problem(`Cannot listen on ${where}: ${causeOf(error)}. ${nextStep(error)}`);
    }
    const bound = this.#listener.address();
    if (typeof bound === "object" && bound) {
      this.address = { host: bound.address, port: bound.port };
    }
  }

  /** Releases the address at once. Open connections continue. */
  stopListening(): void {
    if (this.#listener.listening) this.#listener.close();
  }

  stop(): Promise<void> {
    return this.close();
  }

  /** Idle clients get 421 at once, and the others when their transaction ends or time runs out. */
  async close(timeout = DRAIN_TIMEOUT): Promise<void> {
    this.stopListening();
    const connections = [...this.#connections.keys()];
    for (const connection of connections) connection.drain();
    await within(this.#context.clock, timeout, Promise.all(this.#connections.values()));
    for (const connection of connections) {
      connection.shutDown();
      connection.wire.close(SECOND);
    }
    await Promise.all(connections.map(({ wire }) => wire.closed));
  }
}

function nextStep(error: unknown): string {
  const code = errorCode(error);
  if (code === "EADDRINUSE") return "Stop that program, or choose another port.";
  if (code !== "EACCES") return "Choose an address of this machine, or 0.0.0.0 for all of them.";
  return process.platform === "win32"
    ? "Another program, such as Exchange, may hold the port for itself. Choose another."
    : "A port under 1024 needs root or CAP_NET_BIND_SERVICE; or choose a higher one.";
}
