// The same Postfix as in postfix.js, with Sealpost as its milter, logging each message to a file.
import { startRelay } from "../support/relay.js";
import { startPostfix } from "./postfix.js";

export async function start(folder) {
  const milter = { address: process.env.MILTER_ADDRESS ?? "unix:milter", socketMode: "666" };
  const settings = { listen: undefined, milter };
  const sealpost = await startRelay(folder, settings, process.env.NODE_FLAGS?.split(" "));
  const overTcp = !milter.address.startsWith("unix:");
  return startPostfix(folder, sealpost, overTcp ? `inet:${milter.address}` : undefined);
}
