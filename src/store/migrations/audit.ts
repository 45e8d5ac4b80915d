import type { Dialect } from "./dialect.js";

export const audit = (_: Dialect): string => "";
