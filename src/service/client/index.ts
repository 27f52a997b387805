export type { DefinedJob } from "../../admin/definitions.ts";
export type { Workflow } from "../../admin/workflow.ts";
export { type Client, createClient } from "./client.ts";
export type { ClientOptions } from "./transport.ts";
