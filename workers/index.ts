export { defineWorker, type MillraceWorker, type WorkerOptions } from "./define-worker.ts";
export { wakeConsumers } from "./wake.ts";
