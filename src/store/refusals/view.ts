import type { Access } from "../kinds.js";
import type { RefusalHistory } from "./records.js";

export function openRefusalHistory(access: Access): RefusalHistory {
  const { read, write } = access("refusals");
  return {
    add: (refusals, keepFor) => write("add", refusals, keepFor),
    find: (query, limit, tenant) => read("find", query, limit, tenant),
  };
}
