// Reads the machine-readable part of a report: groups of fields, written like a header.

interface ReportField {
  /** In lower case. */
  readonly name: string;
  readonly value: string;
}

/** What a delivery report says of one recipient (RFC 3464 §2.3). */
export interface Delivery {
  /** Final-Recipient. Absent where it was blanked, or is no mail address. */
  readonly recipient?: string;
  /** In lower case, such as `failed` or `delayed`. */
  readonly action?: string;
  readonly status?: string;
  /** The other server's reply, less the type that leads Diagnostic-Code. */
  readonly diagnostic?: string;
  /** Remote-MTA: the name of that server. */
  readonly peer?: string;
}

const LONGEST_VALUE = 2000;
/** Enough for a thousand recipients. */
const MOST_LINES = 20_000;

/**
 * Splits the part into fields. Any other line, such as the empty one between groups, has an empty
 * name.
 */
export function fieldsIn(content: Buffer): ReportField[] {
  const unfolded = content.toString().replace(/\r?\n(?=[ \t])/g, "");
  return unfolded.split("\n", MOST_LINES).map((line) => {
    const [, name = "", value = line] = /^([\w-]{1,76})[ \t]{0,8}:(.*)$/s.exec(line) ?? [];
    return { name: name.toLowerCase(), value: value.trim().slice(0, LONGEST_VALUE) };
  });
}

const PER_RECIPIENT = new Set([
  "final-recipient",
  "action",
  "status",
  "remote-mta",
  "diagnostic-code",
]);

/**
 * Reads one group for each recipient. A group ends at an empty line, or where a field repeats,
 * because some reporters omit that line.
 */
export function readDeliveries(fields: readonly ReportField[]): Delivery[] {
  const groups: Map<string, string>[] = [];
  let open: Map<string, string> | undefined;
  for (const { name, value } of fields) {
    if (name + value === "" || open?.has(name)) open = undefined;
    if (!PER_RECIPIENT.has(name)) continue;
    if (!open) groups.push((open = new Map<string, string>()));
    open.set(name, value);
  }
  return groups.map((group) => ({
    recipient: bareAddress(group.get("final-recipient") ?? ""),
    action: /^[a-z]+/.exec(group.get("action")?.toLowerCase() ?? "")?.[0],
    status: /^[245]\.\d{1,3}\.\d{1,3}/.exec(group.get("status") ?? "")?.[0],
    diagnostic: group
      .get("diagnostic-code")
      ?.replace(/^[\w-]+ ?;/, "")
      .replace(/\s+/g, " ")
      .trim(),
    peer: /^(?:dns ?; *)?([\w.-]{1,253})(?![\w.;-])/i.exec(group.get("remote-mta") ?? "")?.[1],
  }));
}

/** Extracts the address from a value such as `rfc822; <ann@example.com>`. */
export function bareAddress(value: string): string | undefined {
  const untyped = value.replace(/^[\w-]+ ?;/, "").trim();
  const address = /<([^<>]*)>/.exec(untyped)?.[1] ?? untyped.replace(/ \([^()]*\)$/, "");
  if (!/^(?:"[^"]+"|[^\s@"]+)@[^\s@]+$/.test(address)) return undefined;
  // RFC 6533 §3: a report in seven bits writes other characters as \x{HEX}.
  return address.replace(/\\x\{(10[\dA-F]{4}|[\dA-F]{2,5})\}/gi, (_, hex: string) =>
    String.fromCodePoint(Number.parseInt(hex, 16)),
  );
}
