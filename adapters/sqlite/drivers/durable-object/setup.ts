// The binding and class names that setup errors suggest for the store.

import type { BindingSetup } from "./binding.ts";

export const STORE_SETUP: BindingSetup = {
  binding: "MILLRACE_STORE",
  className: "MillraceStore",
  exportLine: 'export { MillraceStore } from "millrace/durable-object";',
};
