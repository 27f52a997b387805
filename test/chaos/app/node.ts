// A producer or a consumer on Node. Its standard output is the ledger.

import { writeSync } from "node:fs";
import process from "node:process";
import { serve } from "@hono/node-server";
import { sqlite } from "../../../adapters/sqlite/drivers/sqlite.ts";
import { work } from "../../../src/hosts/node/index.ts";
import { createMillrace, type Millrace } from "../../../src/index.ts";
import type { Version } from "./deploy.ts";
import { logTo } from "./env.ts";
import { lineOf, type Note } from "./events.ts";
import { type App, takeOrder } from "./orders.ts";
import { openDatabase } from "./sql.ts";
import { versions } from "./versions.ts";
import { Witness } from "./witness.ts";

const CONTROL_FD = 3;
const {
  CHAOS_NAME = "",
  CHAOS_DATABASE = "",
  CHAOS_FALLBACK,
  CHAOS_SETS_UP,
  CHAOS_VERSION,
} = process.env;

const note: Note = (event) => writeSync(process.stdout.fd, lineOf(event, CHAOS_NAME));
const { store, books, setUp } = openDatabase(CHAOS_DATABASE);
if (CHAOS_SETS_UP) await setUp();

const witness = new Witness(note);
const env = { note, books, hasFallback: Boolean(CHAOS_FALLBACK) };
const version = CHAOS_VERSION as Version;
const mill = createMillrace({
  ...versions[version],
  store: witness.watch(store),
  fallback: CHAOS_FALLBACK ? sqlite(CHAOS_FALLBACK) : undefined,
  env,
  log: logTo(note),
});
const app: App = { ...env, witness, version, mill: mill as Millrace, tick: () => mill.sweep() };

// The pipe closes if the run itself is killed.
process.stdin.on("close", () => process.exit(1)).resume();
serve({ hostname: "127.0.0.1", port: 0, fetch: (request) => takeOrder(app, request) }, ({ port }) =>
  writeSync(CONTROL_FD, `${JSON.stringify({ port })}\n`),
);
if (CHAOS_NAME.startsWith("consumer")) await work(mill);
