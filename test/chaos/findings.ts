export const RULES = [
  "Enqueue rejected",
  "Lost",
  "Stuck",
  "Wrong outcome",
  "Stored too often",
  "Finished without running",
  "Begun after its ack or save",
  "Acked under two leases",
  "Out of its key's order",
  "Over its queue's limit",
  "Write not applied once",
  "Counters differ from rows",
  "Bystander dead as crashed",
  "Over a platform limit",
  "Unexpected error",
  "Too few faults hit",
] as const;

type Rule = (typeof RULES)[number];

/** The violations of one run. */
export class Findings {
  readonly #cases = new Map<Rule, string[]>();

  get isClean(): boolean {
    return this.#cases.size === 0;
  }

  add(rule: Rule, detail: string): void {
    const cases = this.of(rule);
    cases.push(detail);
    this.#cases.set(rule, cases);
  }

  of(rule: Rule): string[] {
    return this.#cases.get(rule) ?? [];
  }
}
