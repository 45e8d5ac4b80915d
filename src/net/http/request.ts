// Makes the small HTTPS requests that sending mail needs: for an OAuth2 token or an MTA-STS policy.
// `fetch` is not used, because it cannot take our resolver and it follows redirects.
import type { IncomingMessage } from "node:http";
import { isIP, type Socket } from "node:net";
import { connect as startTls } from "node:tls";
import { MINUTE, formatDuration } from "../../base/clock.js";
import { networkCause, openSocket, reachableFrom, type Network } from "../dial.js";

interface WebRequest {
  readonly url: URL;
  /** The IP addresses of the URL's host. */
  readonly addresses: readonly string[];
  /** If present, the request is a POST. */
  readonly form?: URLSearchParams;
  readonly ca?: string[];
}

export interface WebResponse {
  readonly status: number;
  /** In lower case, without parameters. */
  readonly mediaType: string;
  readonly text: string;
}

// RFC 8461 §3.3 suggests both of these limits.
const LARGEST_RESPONSE = 64 * 1024;
const RESPONSE_TIME = MINUTE;

const FORM = "application/x-www-form-urlencoded";

export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, "");
}

/** Gives the response, or a string that says why there is none. */
export async function webRequest(
  network: Network,
  request: WebRequest,
): Promise<WebResponse | string> {
  const port = Number(request.url.port || (request.url.protocol === "http:" ? 80 : 443));
  let socket: Socket | string = "it has no address";
  for (const host of reachableFrom(undefined, request.addresses)) {
    socket = await openSocket(network, { host, port });
    if (typeof socket !== "string") break;
  }
  if (typeof socket === "string") return socket;

  const late = new AbortController();
  const cancel = network.clock.after(RESPONSE_TIME, () => late.abort());
  try {
    return await ask(socket, request, late.signal);
  } catch (error) {
    if (late.signal.aborted) return `no answer in ${formatDuration(RESPONSE_TIME)}`;
    return networkCause(error);
  } finally {
    cancel();
    socket.destroy();
  }
}

async function ask(
  socket: Socket,
  { url, form, ca }: WebRequest,
  signal: AbortSignal,
): Promise<WebResponse> {
  const http = await import("node:http");
  const host = hostOf(url);
  const servername = isIP(host) ? undefined : host;
  const options = {
    method: form ? "POST" : "GET",
    path: url.pathname + url.search,
    headers: { host: url.host, ...(form && { "content-type": FORM }) },
    signal,
    createConnection: () =>
      url.protocol === "http:"
        ? socket
        : startTls({ socket, host, servername, ca, rejectUnauthorized: true }),
  };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    http.request(options, resolve).on("error", reject).end(form?.toString());
  });
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > LARGEST_RESPONSE) throw new Error(`its answer is over ${LARGEST_RESPONSE} bytes`);
    chunks.push(chunk);
  }
  const [mediaType = ""] = (response.headers["content-type"] ?? "").toLowerCase().split(";");
  const text = Buffer.concat(chunks).toString();
  return { status: response.statusCode ?? 0, mediaType: mediaType.trim(), text };
}
