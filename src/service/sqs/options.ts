// The options of the SQS endpoint.
import { type ApiOptions, SERVICE_OPTIONS, type ServiceOptions } from "../http/options.ts";

export interface SqsOptions extends ServiceOptions, Pick<ApiOptions, "basePath" | "bodyLimit"> {}

/** What only this endpoint has. */
export type SqsSettings = Record<never, never>;

export const SQS_OPTIONS = [...SERVICE_OPTIONS, "basePath", "bodyLimit"];

export function resolveSqsOptions(_options: SqsOptions): SqsSettings {
  return {};
}
