// What a fragment in the docs may use without declaring it. An `any` here would switch checks off.
import type * as orm from "drizzle-orm";
import type { LibSQLDatabase } from "drizzle-orm/libsql";
import type { Hono } from "hono";
import type * as core from "millrace";
import type * as http from "millrace/http";
import type * as testing from "millrace/testing";
import type * as workers from "millrace/workers";
import type * as sample from "./jobs.ts";
import type * as tables from "./tables.ts";

type Order = { id: string };

declare global {
  // Imports that a fragment leaves out.
  const createMillrace: typeof core.createMillrace;
  const createProducer: typeof core.createProducer;
  const defineJob: typeof core.defineJob;
  const defineRemoteJob: typeof core.defineRemoteJob;
  const createApi: typeof http.createApi;
  const createTestMill: typeof testing.createTestMill;
  const defineWorker: typeof workers.defineWorker;
  const wakeConsumers: typeof workers.wakeConsumers;
  const d1: typeof import("millrace/d1").d1;
  const durableStore: typeof import("millrace/durable-object").durableStore;
  const neon: typeof import("millrace/neon").neon;
  const postgres: typeof import("millrace/postgres").postgres;
  const turso: typeof import("millrace/turso").turso;
  const eq: typeof orm.eq;
  const sql: typeof orm.sql;
  const test: typeof import("node:test").test;
  const z: typeof import("zod").z;

  // What the reader has made with Millrace.
  const auth: http.AuthOptions;
  const ctx: core.JobContext;
  const jobs: typeof sample.jobs;
  const mill: core.Millrace;
  const renderPdf: core.JobDefinition<"render-pdf", { order: Order }, { url: string }>;
  const store: core.Store;
  const weeklyReport: core.JobDefinition<"weekly-report", { week: number }, undefined>;
  const welcome: typeof sample.welcome;
  const worker: workers.MillraceWorker<typeof sample.jobs, Env>;
  function myStore(options: { clock: core.Clock }): core.Store;

  // The reader's own app.
  interface Env {
    MILLRACE_STORE: DurableObjectNamespace;
    DB: D1Database;
    HYPERDRIVE: Hyperdrive;
    ADMIN_TOKEN: string;
    MILLRACE_TOKEN: string;
    RESIZER_TOKEN: string;
    SHOP_TOKEN: string;
    TURSO_TOKEN: string;
    TURSO_URL: string;
    WEBHOOK_SECRET: string;
  }
  const env: Env;
  const app: Hono;
  const db: LibSQLDatabase;
  const accounts: typeof tables.accounts;
  const transfers: typeof tables.transfers;
  const users: typeof tables.users;
  const order: Order;
  const inputs: { to: string }[];
  const cents: number;
  const week: number;
  const from: string;
  const id: string;
  const requestId: string;
  const to: string;
  const token: string;
  const url: string;
  const payments: {
    charge(order: Order, options: { idempotencyKey: string; signal: AbortSignal }): Promise<Order>;
    refund(id: string): Promise<void>;
  };
  function alert(name: string, error: unknown): void;
  function screen(order: Order): Promise<void>;
  function sendWelcome(input: { to: string }): Promise<void>;
  function show(update: core.JobUpdate): void;
}
