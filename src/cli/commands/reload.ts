import type { Command } from "commander";
import { defineControl } from "../running-relay.js";

export function define(command: Command): void {
  defineControl(
    command,
    "reload",
    "Makes a running relay read its settings, keys and certificates again, dropping no connection. If the new ones are wrong, the relay keeps the old ones, and this command says why.",
  );
}
