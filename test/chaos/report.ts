import { printTable } from "../../bench/support/report.ts";
import { RULES } from "./findings.ts";
import type { Trial } from "./trial.ts";

const EXAMPLES = 5;

const whole = (count: number): string => count.toLocaleString("en-US");

function printFigures({ ledger, remains, seconds }: Trial): void {
  const counts = [...ledger.starts.values()].flatMap((own) =>
    [...own.values()].map(({ count }) => count),
  );
  const repeats = counts.reduce((sum, count) => sum + count - 1, 0);
  const rate = ((100 * repeats) / counts.length).toFixed(2);
  printTable("Work", [
    ["Measure", "Found"],
    ["Jobs and workflows offered", whole(ledger.offers.size)],
    ["Jobs stored, with children", whole(remains.rows.length)],
    ["Database writes", whole(remains.writes.length)],
    ["Attempts of handlers and steps", whole(counts.length)],
    ["Repeats of those", `${whole(repeats)} (${rate}%)`],
    ["Store calls that got no answer", whole(ledger.counts.unanswered)],
    ["Stale leases refused", whole(ledger.holds.refused)],
    ["Late starts by a stalled consumer", whole(ledger.counts.lateStarts)],
    ["Seconds", whole(seconds)],
  ]);
}

export function report(trial: Trial): void {
  const { findings } = trial.ledger;
  printTable("Faults", [
    ["Fault", "Struck", "Hit work in flight"],
    ...[...trial.strikes]
      .sort()
      .map(([name, { struck, hit }]) => [name, whole(struck), whole(hit)]),
  ]);
  printFigures(trial);
  printTable("Violations", [
    ["Kind", "Found"],
    ...RULES.map((rule) => [rule, whole(findings.of(rule).length)]),
  ]);
  for (const rule of RULES) {
    for (const detail of findings.of(rule).slice(0, EXAMPLES)) console.log(`${rule}: ${detail}`);
  }
}
