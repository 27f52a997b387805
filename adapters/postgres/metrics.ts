import { JOB_STATES } from "../../src/core/job/state.ts";
import {
  type MetricsRequest,
  MOST_LANES,
  MOST_OVERDUE,
  type StoredMetrics,
} from "../../src/store/metrics.ts";
import { sql } from "../shared/sql.ts";
import { arrayOf, invoke, type PostgresCall } from "./call.ts";
import type { SchemaLayout } from "./migrate.ts";
import { namedQueues } from "./read.ts";

export function metrics(
  layout: SchemaLayout,
  { queue, history }: MetricsRequest,
): PostgresCall<StoredMetrics[]> {
  const ofQueue = invoke(layout, "read_metrics", {
    queue: sql`named.queue`,
    states: arrayOf(JOB_STATES),
    step: history?.step,
    steps: history?.steps,
    most_lanes: MOST_LANES,
    most_overdue: MOST_OVERDUE,
  });
  return {
    expression: sql`SELECT json_agg(${ofQueue} ORDER BY named.queue) FROM ${namedQueues(queue)}`,
    read: (all: StoredMetrics[] | null) => all ?? [],
  };
}
