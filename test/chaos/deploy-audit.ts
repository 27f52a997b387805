import { LIMITED_FOR, SLOT } from "./app/deploy.ts";
import type { Row } from "./app/orders.ts";
import type { Deploy } from "./deploy.ts";
import type { Findings } from "./findings.ts";

const ONE_FOR_EACH_NUMBER = ["added", "widened", "subscribed", "joined", "limited"];

export function isOfDeploy({ name }: Row): boolean {
  return name.startsWith("deploy.") || name === "millrace.deliver";
}

/** Checks that nothing the new code added was lost, doubled or ignored. */
export function auditDeploy(deploy: Deploy, rows: Row[], findings: Findings): void {
  const named = (name: string): Row[] => rows.filter((row) => row.name === `deploy.${name}`);
  const expectOne = (what: string, found: Row[]): void => {
    if (found.length === 0) findings.add("Lost", `${what} has no job`);
    if (found.length > 1) findings.add("Stored too often", `${what}, ${found.length} times`);
  };
  if (deploy.endedAt === 0) findings.add("Stuck", "the deploy did not end");
  for (const { id, name, state, error } of rows.filter(isOfDeploy)) {
    if (state !== "succeeded")
      findings.add("Wrong outcome", `${name} (${id}) is ${state}: ${error?.message}`);
  }
  for (const name of ONE_FOR_EACH_NUMBER) {
    for (const n of deploy.numbers) {
      expectOne(
        `deploy.${name} ${n}`,
        named(name).filter(({ input }) => Number(input) === n),
      );
    }
  }
  const slots = named("slot");
  const last = Math.max(deploy.lastSlot, deploy.endedAt);
  for (let at = Math.ceil(deploy.beganAt / SLOT) * SLOT; at <= last; at += SLOT) {
    expectOne(
      `the slot ${new Date(at).toISOString()}`,
      slots.filter(({ slot }) => slot === at),
    );
  }
  const starts = named("limited")
    .map(({ startedAt = 0 }) => startedAt)
    .sort((a, b) => a - b);
  // By half, since a claim's time is read before it waits for any lock.
  if (starts.some((at, index) => at - (starts[index - 1] ?? 0) < LIMITED_FOR / 2)) {
    findings.add("Over its queue's limit", `deploy.limited started at ${starts.join(", ")}`);
  }
}
