import { formatUtc } from "../../base/wording.js";
import type { RefusalRecord } from "../../store/refusals/records.js";

/** The text in a record was made printable before it was stored. */
export function formatRefusal(refusal: RefusalRecord): string {
  const { at, firstAt, count, client, user, sender, recipient, reply, remedy } = refusal;
  const repeats = count > 1 ? ` (${count} times since ${formatUtc(firstAt, "second")})` : "";
  const lines = {
    Client: user === undefined ? client : `${client} (${user})`,
    Sender: sender === "" ? "<>" : sender,
    Recipient: recipient,
    Reply: reply,
    Remedy: remedy,
  };
  return [
    `Refused at ${formatUtc(at, "second")} UTC${repeats}`,
    ...Object.entries(lines).flatMap(([name, value]) =>
      value === undefined ? [] : `  ${name.padEnd(11)}${value}`,
    ),
  ].join("\n");
}
