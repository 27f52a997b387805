import { decodeValue } from "../values/json.ts";
import { resultOfCall } from "./call.ts";
import type { History, SavedStep } from "./history.ts";
import type { StepKind } from "./records.ts";

/** Of a step that has succeeded. It is always read from what was saved, so a replay gets the same. */
export function resultOf({ mailbox }: History, kind: StepKind, saved: SavedStep): unknown {
  if (kind === "call") return resultOfCall(mailbox, saved);
  if (kind === "spawn") return { id: saved.children?.[0] };
  if (!saved.letter) return decodeValue(saved.value);
  // `undefined` means a timeout.
  return decodeValue(mailbox.get(saved.letter)?.value ?? "null");
}
