import type { Command } from "commander";
import { defineControl } from "../running-relay.js";

export function define(command: Command): void {
  defineControl(
    command,
    "status",
    "Says whether a relay is running and can store mail. The exit code suits a health check: 0 for yes, 1 for no.",
  );
}
