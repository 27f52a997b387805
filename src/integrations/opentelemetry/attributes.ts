// The attributes that spans and metrics share.
import type { Attributes } from "@opentelemetry/api";
import { isMillraceError } from "../../core/errors.ts";

export function messaging(operation: string, queue: string | undefined, job: string): Attributes {
  return {
    "messaging.system": "millrace",
    "messaging.operation.name": operation,
    "messaging.operation.type": operation,
    "messaging.destination.name": queue,
    "millrace.job.name": job,
  };
}

export function errorType(error: unknown): string {
  try {
    if (isMillraceError(error)) return error.code;
    return error instanceof Error ? String(error.name) : "_OTHER";
  } catch {
    // Any look at a thrown value can throw in turn.
    return "_OTHER";
  }
}
