export { type CeleryOptions, celery } from "./format.ts";
