import type { Dialect } from "./dialect.js";

export const direct = (_: Dialect): string => "";
