import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";

/** An HTTP server that takes and keeps every request, until the running test ends. */
export async function webhookReceiver() {
  const got: { path?: string; headers: any; body: string }[] = [];
  const server = createServer((request, response) => {
    void text(request).then((body) => {
      got.push({ path: request.url, headers: request.headers, body });
      response.end();
    });
  }).listen(0, "127.0.0.1");
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, "listening");
  return { got, port: (server.address() as any).port };
}
