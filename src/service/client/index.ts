export type { DefinedJob } from "../../admin/definitions.ts";
export type { Workflow } from "../../admin/workflow.ts";
export type { LeasedJob } from "../../engine/remote/claim.ts";
export type { RemoteStep } from "../../engine/remote/step-view.ts";
export { type Client, createClient } from "./client.ts";
export type { ClientOptions } from "./transport.ts";
export { createWorkerClient, type WorkerClient } from "./worker.ts";
