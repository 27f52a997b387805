import { storeAt } from "../contenders/millrace.ts";
import { backlogStep, type Step } from "../support/backlog.ts";

export default function backlog(step: Step & { url: string }): Promise<{ rate: number }> {
  return backlogStep(storeAt(step), step);
}
