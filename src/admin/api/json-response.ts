import { isoTimes } from "../../store/queue/queue-admin.js";

export const COMMON_HEADERS = { "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff" };

export function json(
  value: unknown,
  status = 200,
  headers: Readonly<Record<string, string>> = {},
): Response {
  return new Response(`${JSON.stringify(value, withIsoTimes)}\n`, {
    status,
    headers: { "Content-Type": "application/json", ...COMMON_HEADERS, ...headers },
  });
}

function withIsoTimes(key: string, value: unknown): unknown {
  return isoTimes(key === "pausedUntil" ? "at" : key, value);
}
