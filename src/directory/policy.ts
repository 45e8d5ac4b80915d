import type { Guard } from "../guard/guard.js";
import type { Snapshot } from "./directory.js";

export type Policy = Snapshot & { readonly guard?: Guard };
