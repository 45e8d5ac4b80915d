import type { Command } from "commander";
import { defineControl } from "../running-relay.js";

export function define(command: Command): void {
  defineControl(
    command,
    "stop",
    "Makes a running relay finish the messages that it is receiving or sending and exit, and waits until it has. Queued mail stays for the next start.",
  );
}
