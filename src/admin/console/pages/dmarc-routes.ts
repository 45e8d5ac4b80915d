// The DMARC pages exist only while the settings have `dmarc`, and their code is loaded on first use.
import { prose } from "../elements.js";
import { errorPage } from "../frame.js";
import type { ConsoleRoute } from "../page.js";

type Pages = typeof import("./dmarc.js");

function page(name: keyof Pages): ConsoleRoute["answer"] {
  return async (context) => {
    const dmarc = await context.dmarc();
    if (dmarc) return (await import("./dmarc.js"))[name](context, dmarc);
    return errorPage(404, "No such page", prose("To read DMARC reports, set `dmarc.address`."));
  };
}

export const DMARC_ROUTES: readonly ConsoleRoute[] = [
  { method: "GET", path: "/dmarc", answer: page("showDomains") },
  { method: "POST", path: "/dmarc/upload", answer: page("upload"), largestForm: 32 * 2 ** 20 },
  { method: "GET", path: "/dmarc/:domain", answer: page("showDomain") },
  { method: "POST", path: "/dmarc/:domain/mark", answer: page("mark") },
];
