// An HTTP listener in which every wait is bounded. The routes are the caller's.
import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import { TLSSocket, type SecureContext } from "node:tls";
import { getRequestListener } from "@hono/node-server";
import { SECOND, systemClock, type Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { causeOf, Problem } from "../../base/problem.js";
import { plainAddress } from "../../config/network.js";
import { formatEndpoint, type Endpoint } from "../../config/values.js";
import type { Listener } from "../ports.js";

/** What `fetch` gets beside the request. In Hono it is `c.env`. */
export interface Connection {
  /** The peer's IP address. No header changes it. */
  readonly client: string;
  readonly secure: boolean;
  readonly incoming: IncomingMessage;
}

export interface HttpServerOptions {
  readonly address: Endpoint;
  /** The name of the setting that gave the address, for errors. */
  readonly setting: string;
  /** Asked at each connection, so that a renewed certificate needs no new listener. */
  readonly tls?: () => SecureContext;
  readonly fetch: (request: Request, connection: Connection) => Response | Promise<Response>;
  /** Requests wait until this resolves to true. On false they get 503. */
  readonly admission?: Promise<boolean>;
  readonly log: Log;
  readonly clock?: Clock;
  /** The time allowed for the TLS handshake, and for a request's header. */
  readonly headerTime?: number;
  /** The time allowed for a whole request to arrive, including its body. */
  readonly requestTime?: number;
}

export interface HttpServer extends Listener {
  /** The bound address, with the port that the system chose if 0 was requested. */
  readonly address: Endpoint;
  /** Stops listening, gives running requests a few seconds, and then cuts them off. */
  stop(): Promise<void>;
}

const MOST_CONNECTIONS = 1000;
const TIME_TO_DRAIN = 5 * SECOND;
/** Longer than a load balancer's usual minute, so that it never reuses what we are closing. */
const KEEP_ALIVE = 65 * SECOND;
/** A client that neither sends nor reads for this long has gone. */
const SILENCE = 120 * SECOND;

export async function startHttpServer(options: HttpServerOptions): Promise<HttpServer> {
  const { address, setting, log, clock = systemClock } = options;
  const { requestTime = 30 * SECOND, headerTime = 10 * SECOND } = options;
  const server = createServer({
    headersTimeout: Math.min(headerTime, requestTime),
    requestTimeout: requestTime,
    connectionsCheckingInterval: Math.ceil(headerTime / 4),
    keepAliveTimeout: KEEP_ALIVE,
  });
  server.maxConnections = MOST_CONNECTIONS;
  server.timeout = SILENCE;
  if (options.tls) encrypt(server, options.tls);
  const inHand = serveRequests(server, options);

  let { port } = address;
  const listen = async (): Promise<void> => {
    try {
      await once(server.listen(port, address.host), "listening");
    } catch (error) {
      throw new Problem(
        `Cannot listen on ${formatEndpoint(address)}: ${causeOf(error)}. Check ${setting}.`,
      );
    }
  };
  await listen();
  port = (server.address() as AddressInfo).port;
  server.on("error", (error) => log.error({ setting, cause: causeOf(error) }, "listener failed"));

  let stopped: Promise<void> | undefined;
  return {
    address: { host: address.host, port },
    listen,
    stopListening: () => void server.close(),
    stop: () => (stopped ??= drain(server, inHand, clock)),
  };
}

/** Wraps each socket in TLS. Node's HTTPS server cannot be given a ready-made secure context. */
function encrypt(server: Server, context: () => SecureContext): void {
  const listeners = server.listeners("connection");
  server.removeAllListeners("connection").on("connection", (plain: Socket) => {
    const socket = new TLSSocket(plain, { isServer: true, secureContext: context() });
    for (const listener of listeners) listener.call(server, socket);
  });
}

/** Gives the responses that are yet to be finished. */
function serveRequests(server: Server, options: HttpServerOptions): ReadonlySet<ServerResponse> {
  const { fetch, log, tls, admission } = options;
  const answer = async (request: Request, incoming: IncomingMessage): Promise<Response> => {
    const client = plainAddress(incoming.socket.remoteAddress ?? "");
    if (admission && !(await admission)) return new Response(null, { status: 503 });
    try {
      return await fetch(request, { client, secure: tls !== undefined, incoming });
    } catch (error) {
      log.error({ client, cause: causeOf(error) }, "request failed");
      return new Response(null, { status: 500 });
    }
  };
  const listener = getRequestListener(
    (request, { incoming }) => answer(request, incoming as IncomingMessage),
    // Leave the globals alone, since the relay may run as a library in someone else's program.
    { overrideGlobalObjects: false, hostname: "localhost" },
  );

  const inHand = new Set<ServerResponse>();
  server.on("request", (incoming, outgoing) => {
    inHand.add(outgoing);
    outgoing.once("close", () => {
      inHand.delete(outgoing);
      if (!server.listening && inHand.size === 0) server.closeAllConnections();
    });
    void listener(incoming, outgoing);
  });
  return inHand;
}

async function drain(
  server: Server,
  inHand: ReadonlySet<ServerResponse>,
  clock: Clock,
): Promise<void> {
  const closed = once(server.close(), "close");
  for (const response of inHand) response.shouldKeepAlive = false;
  if (inHand.size === 0) server.closeAllConnections();
  const cancel = clock.after(TIME_TO_DRAIN, () => server.closeAllConnections());
  await closed;
  cancel();
}
