// Reads a thousand, a hundred thousand and a million rows of DMARC reports, and then opens the
// domain's console page. Every row has an address of its own, as when a botnet forges the domain.
// Each size runs in a process of its own, so that its peak memory is its own.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { monitorEventLoopDelay } from "node:perf_hooks";
import { gzipSync } from "node:zlib";

const DAYS = 25;
const TOKEN = "benchmark-0123456789abcdef";

function report(day, rows) {
  const begin = (Math.floor(Date.now() / 864e5) - 1 - day) * 86_400;
  const members = [
    gzipSync(
      `<feedback><report_metadata><org_name>r</org_name><report_id>${day}</report_id><date_range><begin>${begin}</begin><end>${begin + 86_399}</end></date_range></report_metadata><policy_published><domain>example.com</domain><p>none</p></policy_published>`,
    ),
  ];
  for (let start = 0; start < rows; start += 200) {
    let text = "";
    for (let row = start; row < Math.min(start + 200, rows); row++) {
      text += `<record><row><source_ip>10.${day}.${row >> 8}.${row & 255}</source_ip><count>1</count><policy_evaluated><disposition>none</disposition><dkim>fail</dkim><spf>fail</spf></policy_evaluated></row><identifiers><header_from>example.com</header_from></identifiers><auth_results><spf><domain>example.com</domain><result>fail</result></spf></auth_results></record>`;
    }
    members.push(gzipSync(text, { level: 1 }));
  }
  return Buffer.concat([...members, gzipSync("</feedback>")]);
}

async function measure(rows, folder) {
  const { parseSettings } = await import("../dist/config/load.js");
  const { createDomainKey } = await import("../dist/keys/generate.js");
  const { startRelay } = await import("../dist/relay/relay.js");
  await createDomainKey({ folder, domain: "example.com", selector: "s1" });
  const settings = {
    listen: "127.0.0.1:0",
    keys: ".",
    domains: { "example.com": {} },
    upstream: { url: "smtp://127.0.0.1:9", tls: "none" },
    queue: "sqlite:queue.db",
    dns: { servers: "127.0.0.1:9", checkKeys: false },
    dmarc: { address: "reports@example.com" },
    admin: { address: "127.0.0.1:0", tokens: { ops: { role: "admin", token: TOKEN } } },
  };
  const none = async () => ({ kind: "no-domain" });
  const resolver = { txt: none, mx: none, a: none, aaaa: none, ptr: none };
  const relay = await startRelay(parseSettings(settings, folder), { resolver });
  const url = `http://127.0.0.1:${relay.adminAddress.port}`;
  const headers = { Authorization: `Bearer ${TOKEN}` };
  const delay = monitorEventLoopDelay();
  let reading = 0;
  for (let day = 0; day < DAYS; day++) {
    const body = report(day, rows / DAYS);
    const start = performance.now();
    delay.enable();
    await (await fetch(`${url}/api/dmarc/reports`, { method: "POST", headers, body })).text();
    delay.disable();
    reading += performance.now() - start;
  }
  const status = await (await fetch(`${url}/api/dmarc/domains/example.com`, { headers })).json();
  if (status.messages !== rows) throw new Error(`${status.messages} of ${rows} rows were stored`);

  const cookies = (response) => response.headers.getSetCookie().map((it) => it.split(";")[0]);
  const door = await fetch(`${url}/login`);
  const csrf = /name="csrf" value="([^"]*)"/.exec(await door.text())?.[1] ?? "";
  const login = await fetch(`${url}/login`, {
    method: "POST",
    redirect: "manual",
    headers: { Cookie: cookies(door).join("; "), Origin: url },
    body: new URLSearchParams({ token: TOKEN, csrf }),
  });
  const session = { Cookie: cookies(login).join("; ") };
  const openings = [];
  for (let round = 0; round < 21; round++) {
    const start = performance.now();
    const page = await (await fetch(`${url}/dmarc/example.com`, { headers: session })).text();
    if (!page.includes("Next step")) throw new Error("The page did not open");
    openings.push(performance.now() - start);
  }
  await relay.stop();
  return [
    `${rows} rows: read in ${(reading / 1000).toFixed(1)} s`,
    `peak ${Math.round(process.resourceUsage().maxRSS / 1024)} MiB`,
    `event loop delay p99 ${Math.round(delay.percentile(99) / 1e6)} ms`,
    `page ${Math.round(openings.toSorted((a, b) => a - b)[10])} ms`,
  ].join(", ");
}

if (process.argv[2]) {
  const folder = mkdtempSync(join(tmpdir(), "sealpost-bench-"));
  try {
    console.log(await measure(Number(process.argv[2]), folder));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
} else {
  for (const rows of ["1000", "100000", "1000000"]) {
    execFileSync(process.execPath, [process.argv[1], rows], { stdio: "inherit" });
  }
}
