export { createSqsApi } from "./api.ts";
export type { SqsOptions } from "./options.ts";
