import type { Cases } from "./subject.ts";

export const metrics: Cases = {};
