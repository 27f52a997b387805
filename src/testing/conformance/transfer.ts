import type { Cases } from "./subject.ts";

export const transfer: Cases = {};
