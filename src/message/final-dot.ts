// Removes the final dot from an address such as `bob@example.net.`, which is how DNS writes names.
// RFC 5321 §4.1.2 and RFC 5322 §3.4.1 do not allow it, so a later server would refuse the address,
// or drop the dot from a field that we have signed.
import type { Header } from "./header.js";
import { type Octets, toBytes } from "./octets.js";
import type { Repairs } from "./repair.js";
import { isSignificant, tokensOf } from "./tokens.js";

const ADDRESS_FIELDS =
  /^(?:resent-)?(?:from|sender|to|cc|reply-to)$|^(?:disposition-notification|return-receipt|errors|apparently|mail-\w+)-to$/;
/** A quick test that spares nearly every field from being read token by token. */
const MAY_HAVE_DOT = /\.[\s>,;(]/;

/** An envelope address without the dot after its domain. */
export function withoutFinalDot(address: string): string {
  return address.replace(/(@[^@"]*[^@".])\.$/, "$1");
}

/** Drops that dot from each address in a header. Names, comments and folding stay as they are. */
export function withoutFinalDots(header: Header, repairs: Repairs): Header {
  const mended = header.map((field) => {
    if (!ADDRESS_FIELDS.test(field.name)) return field;
    const before = field.raw.toString("latin1");
    const after = MAY_HAVE_DOT.test(before) ? dropDots(before) : before;
    return after === before ? field : { name: field.name, raw: toBytes(after) };
  });
  if (mended.every((field, index) => field === header[index])) return header;
  repairs.add("final-dot");
  return mended;
}

function dropDots(field: Octets): Octets {
  const pieces: Octets[] = [];
  let inDomain = false;
  /**
   * The index of the domain's last word so far. A domain can have several, since RFC 5322 §4.4
   * allows `example. net`.
   */
  let last: number | undefined;
  const endDomain = (): void => {
    if (last !== undefined) pieces[last] = pieces[last]?.replace(/(?<=[^.])\.$/, "") ?? "";
    last = undefined;
  };
  for (const token of tokensOf(field)) {
    if (inDomain && token.kind === "atom") {
      last = pieces.length;
    } else if (isSignificant(token)) {
      endDomain();
      inDomain = token.text === "@";
    }
    pieces.push(token.text);
  }
  endDomain();
  return pieces.join("");
}
