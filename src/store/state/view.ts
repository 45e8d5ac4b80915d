import type { Call } from "../engines/operations.js";
import type { SharedState } from "./records.js";

export function openSharedState(call: Call): SharedState {
  return {
    get: (key) => call("getState", key),
    list: (prefix) => call("listState", prefix),
    put: (key, value, options) => call("putState", key, value, options),
    delete: (key) => call("deleteState", key),
    spend: (key, amount, limit, period) => call("spend", key, amount, limit, period),
  };
}
