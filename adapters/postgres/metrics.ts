import type { MetricsRequest, StoredMetrics } from "../../src/store/metrics.ts";
import type { Call } from "./call.ts";
import type { Layout } from "./migrate.ts";

export function metrics(_layout: Layout, _request: MetricsRequest): Call<StoredMetrics[]> {
  throw new Error("Not written yet.");
}
