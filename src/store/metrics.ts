export interface MetricsRequest {
  queue?: string;
}

export interface StoredMetrics {
  queue: string;
}

export interface StoreMetrics {
  metrics(request: MetricsRequest): Promise<StoredMetrics[]>;
}
