import type { Dialect } from "./dialect.js";

export const dmarc = (_: Dialect): string => "";
