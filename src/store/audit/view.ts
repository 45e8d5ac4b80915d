import { printable } from "../../base/log/printable.js";
import type { Access } from "../kinds.js";
import { pageOf } from "../paging.js";
import type { AuditLog } from "./records.js";

const LONGEST_TEXT = 1000;

function clipped(text: string): string {
  const shown = printable(text.slice(0, LONGEST_TEXT + 1));
  return shown.length > LONGEST_TEXT ? `${shown.slice(0, LONGEST_TEXT)}…` : shown;
}

export function openAuditLog(access: Access): AuditLog {
  const { read, write } = access("audit");
  return {
    add: ({ by, action, target, result, ...rest }) =>
      write("add", {
        ...rest,
        by: clipped(by),
        action: clipped(action),
        target: clipped(target),
        result: clipped(result),
      }),
    list: (search, { limit, after }) =>
      pageOf((from) => read("window", search, printable(from)), { limit, after }),
  };
}
