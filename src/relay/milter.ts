// Wires the milter. A reload changes its rules, but it opens and closes its socket only with the
// process, because the MTA puts off all mail while the socket is gone.
import type { MilterSettings } from "../config/milter.js";
import type { Milter } from "../submission/milter/milter.js";
import type { MilterObserver } from "../submission/milter/reporter.js";
import type { RelayContext } from "./context.js";

export async function loadMilter(
  context: RelayContext,
  first: MilterSettings,
  observer: MilterObserver | undefined,
): Promise<Milter> {
  const { snapshot, lifecycle, log } = context;
  const { startMilter } = await import("../submission/milter/milter.js");
  const { milterWarnings } = await import("../submission/milter/warnings.js");
  let latest = first;
  const settings = (): MilterSettings => (latest = snapshot().settings.milter ?? latest);
  for (const warning of milterWarnings(snapshot().settings)) {
    log.warn({ warning }, "check the milter settings");
  }
  return lifecycle.add(await startMilter({ ...context, settings, observer }));
}
