import type { Dialect } from "./dialect.js";

export const sending = (_: Dialect): string => "";
