// The entry point `millrace/testing`. It lives here because it joins the core to an adapter.
import { sqlite } from "../../adapters/libsql/sqlite.ts";
import type { JobDefinition } from "../job/spec.ts";
import { type TestMill, type TestMillOptions, testMillOn } from "../testing/mill.ts";

export { createTestClock, type TestClock } from "../testing/clock.ts";
export { type ConformanceCase, storeConformance } from "../testing/conformance/index.ts";
export type { EnqueuedJob, RunOptions, TestMill, TestMillOptions } from "../testing/mill.ts";

/** A mill on SQLite in memory, with a clock that only moves when told to. It logs nothing. */
export function createTestMill<const Jobs extends readonly JobDefinition[] = [], Env = unknown>(
  options: TestMillOptions<Jobs, Env> = {},
): TestMill<Jobs> {
  return testMillOn((clock) => sqlite(":memory:", { clock }), options);
}
