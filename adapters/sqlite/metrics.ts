import type { MetricsRequest, StoredMetrics } from "../../src/store/metrics.ts";
import type { Batch, Later } from "./batch.ts";

export function metrics(_batch: Batch, _request: MetricsRequest): Later<StoredMetrics[]> {
  throw new Error("Not written yet.");
}
