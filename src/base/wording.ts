// Formats figures, times and long text for the commands and the console.

export function formatNumber(value: number): string {
  return value.toLocaleString("en");
}

/** A count with its noun: `1 message`, `2 messages`. */
export function counted(count: number, noun: string): string {
  return `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatSize(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 2 ** 20
    ? `${Math.round(bytes / 1024)} KiB`
    : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

/** At most `most` characters, with an ellipsis where some are left out. */
export function shortened(text: string, most: number): string {
  return text.length > most ? `${text.slice(0, most - 1)}…` : text;
}

const LENGTH_TO = { day: 10, minute: 16, second: 19 };

/** Such as `2026-03-01 09:30`. In UTC, as the log has it. */
export function formatUtc(at: number, to: keyof typeof LENGTH_TO): string {
  return new Date(at).toISOString().slice(0, LENGTH_TO[to]).replace("T", " ");
}
