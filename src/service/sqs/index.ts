export { createSqsApi } from "./api.ts";
export type { SqsFormat } from "./format.ts";
export type { SqsOptions } from "./options.ts";
