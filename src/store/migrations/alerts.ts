import type { Dialect } from "./dialect.js";

export const alerts = (_: Dialect): string => "";
