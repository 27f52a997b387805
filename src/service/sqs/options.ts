// The options of the SQS endpoint.
import { checkPublicUrl } from "../../engine/public-url.ts";
import { type ApiOptions, SERVICE_OPTIONS, type ServiceOptions } from "../http/options.ts";

export interface SqsOptions extends ServiceOptions, Pick<ApiOptions, "basePath" | "bodyLimit"> {
  /** The endpoint as its callers write it. It is needed behind a proxy that changes the host or the path. */
  publicUrl?: string;
}

/** What only this endpoint has. */
export interface SqsSettings {
  publicUrl: string | undefined;
}

export const SQS_OPTIONS = [...SERVICE_OPTIONS, "basePath", "bodyLimit", "publicUrl"];

export function resolveSqsOptions(options: SqsOptions): SqsSettings {
  return { publicUrl: checkPublicUrl(options.publicUrl) };
}
