import type { Access } from "../kinds.js";
import { pageOf } from "../paging.js";
import { suppressionKey, type Suppressions } from "./records.js";

export function openSuppressions(access: Access): Suppressions {
  const { read, write } = access("suppressions");
  return {
    find: (addresses, stream, tenant) => read("findSuppressions", addresses, stream, tenant),
    list({ search = "", ...filter }, page) {
      // Only a search that includes a whole domain can have that domain normalised.
      const whole = /@.*\.[^.]/.test(search);
      const folded = {
        ...filter,
        search: whole ? suppressionKey(search) : search.toLowerCase().normalize("NFC"),
      };
      return pageOf((after, limit) => read("suppressionWindow", folded, after, limit), page);
    },
    add: (entries) => write("addSuppressions", entries),
    setNote: (addresses, which, note) => write("setSuppressionNote", addresses, which, note),
    remove: (address, only) => write("removeSuppressions", address, only),
  };
}
