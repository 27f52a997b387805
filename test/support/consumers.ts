import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { vi } from "vitest";
import { probe, worker } from "../fixtures/worker.ts";
import { hostedRequest } from "./hosted/index.ts";

// For tests on workerd's own alarms, which no test clock can move, so they wait for conditions.

export const mill = () => worker.client(env);
export const consumer = (name) => env.MILLRACE_CONSUMER.getByName(name);
export const alarmOf = (name) =>
  runInDurableObject(consumer(name), (_, ctx) => ctx.storage.getAlarm());
export const eventually = (check) => vi.waitFor(check, { timeout: 50_000, interval: 20 });
export const alarmsRun = (name) => probe.alarms.get(name) ?? 0;
export const cron = () => worker.scheduled({}, hostedRequest(env).env);
