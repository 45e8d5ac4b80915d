// Lets `dns --check` see the selectors that DMARC reports show. It can do without the queue.
import { causeOf } from "../base/problem.js";
import { openDmarcStore, passingSelectors } from "../store/dmarc/view.js";
import { note } from "./output.js";
import { isNotCreatedYet, withQueue } from "./queue-access.js";
import { settingsFrom, type ConfigOptions } from "./settings-option.js";

export function reader(options: ConfigOptions): (domain: string) => Promise<string[]> {
  return async (domain) => {
    try {
      if (isNotCreatedYet((await settingsFrom(options, "queue")).queue.url)) return [];
      return await withQueue(options, ({ access }) =>
        passingSelectors(openDmarcStore(access), domain),
      );
    } catch (error) {
      note(`The selectors in DMARC reports on ${domain} are not checked. ${causeOf(error)}`);
      return [];
    }
  };
}
