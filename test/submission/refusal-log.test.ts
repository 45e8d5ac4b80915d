import { expect, it } from "vitest";
import { letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { greet } from "../support/smtp-dialogue.js";

it("logs a command that is refused again and again once, but every refused message", async () => {
  const { port, log } = await relayIn(relayHome((await scriptedServer()).port));
  const client = await greet({ host: "127.0.0.1", port });
  await client.say(...Array(50).fill("AUTH LOGIN"));
  for (let count = 0; count < 2; count++) await submit(port, letter("ann@example..com"));
  expect(log.filter(({ msg }) => msg === "refused")).toMatchObject([
    { reason: "auth-unavailable", client: "127.0.0.1", command: "AUTH LOGIN" },
    { reason: "bad-from" },
    { reason: "bad-from" },
  ]);
});
