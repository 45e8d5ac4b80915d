import type { Dialect } from "./dialect.js";

export const domains = (_: Dialect): string => "";
