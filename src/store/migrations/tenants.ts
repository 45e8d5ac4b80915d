import type { Dialect } from "./dialect.js";

export const tenants = (_: Dialect): string => "";
