// Wires dmarc/. Its code is loaded only when a report arrives or someone asks to see one.
import type { Dmarc } from "../dmarc/dmarc.js";
import type { OtherReports } from "../feedback/reports/other-reports.js";
import { dmarcContext, type DmarcParts } from "./dmarc-context.js";

export async function openDmarc(parts: DmarcParts): Promise<Dmarc> {
  const { Dmarc } = await import("../dmarc/dmarc.js");
  return new Dmarc(await dmarcContext(parts));
}

/** Undefined while the settings have no `dmarc`. Ask again for each piece of work. */
export function dmarcIfSet(parts: DmarcParts): Promise<Dmarc> | undefined {
  return parts.snapshot().settings.dmarc && openDmarc(parts);
}

/** The same, for the mail that comes to the feedback mailbox and listener. */
export function reportTakerIfSet(parts: DmarcParts): OtherReports | undefined {
  if (!parts.snapshot().settings.dmarc) return undefined;
  return {
    take: async (message, origin) =>
      (await import("./dmarc-mail.js")).takeReportMail(parts, message, origin),
  };
}
