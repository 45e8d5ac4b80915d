// The repairs to a message's own header that depend on what its fields mean. They come after the
// repairs of syntax in `field-repair.ts`, and after any rewriting of addresses.
import { repairFields } from "./field-repair.js";
import { withoutFinalDots } from "./final-dot.js";
import type { Header } from "./header.js";
import type { Repairs } from "./repair.js";
import { withoutRepeats } from "./repeated-fields.js";
import { withoutUnusable } from "./unusable-fields.js";

/** Returns the same header if it needs no repair. The result may lack a Date or a Message-ID. */
export function repairHeader(header: Header, repairs: Repairs): Header {
  // Unusable fields go first, so that a good Date is kept where it follows an empty one.
  const usable = withoutUnusable(header, repairs);
  const mended = withoutRepeats(withoutFinalDots(usable, repairs), repairs);
  // A changed header has its syntax repaired again: a longer name or an added comma can make a line
  // too long, and a renamed field is now unstructured text.
  return mended === header ? header : repairFields(mended, "encode", repairs);
}
