export { type DurableStoreOptions, durableStore } from "./client.ts";
export { MillraceStore } from "./object.ts";
