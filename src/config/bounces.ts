import type { z } from "zod";
import { HOUR } from "../base/clock.js";
import { parseDuration } from "./measures.js";
import { label, mailAddress, scalar, section, size } from "./values.js";

/** `off` is parsed as an infinite delay, so the warning never falls due. */
const delayWarning = scalar("a time with its unit, such as 4h, or off", (value) =>
  /^(off|false|no|never)$/i.test(value) ? Infinity : parseDuration(value) || undefined,
);

export const bouncesSchema = section({
  from: mailAddress.optional(),
  /** The name of the route that the relay's own bounces and delay warnings take. */
  route: label.optional(),
  delayWarning: delayWarning.default(4 * HOUR),
  /** RFC 3461 §4.3: above this size RET=FULL returns the header alone. */
  returnSize: size
    .refine((bytes) => bytes <= 10 * 2 ** 20, "must be at most 10MiB")
    .default(2 ** 20),
}).prefault({});

export type BounceSettings = z.output<typeof bouncesSchema>;
